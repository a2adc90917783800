import { type ParseArgsConfig, parseArgs } from 'node:util';
import { messageOf } from '../core/errors.js';
import { UsageError } from './usage-error.js';

type Options = NonNullable<ParseArgsConfig['options']>;

export function parseFlags<Flags extends Options>(
  words: string[],
  options: Flags,
): ReturnType<typeof parseArgs<{ options: Flags; allowPositionals: true }>> {
  try {
    return parseArgs({ args: words, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

export function wholeNumber(flag: string, text: string | undefined): number | undefined {
  if (text === undefined || /^\d{1,15}$/.test(text))
    return text === undefined ? text : Number(text);
  throw new UsageError(`--${flag} must be a whole number`);
}
