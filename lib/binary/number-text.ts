import { outOfRange, wrongType } from '../core/arguments.js';

/** Parsing decimal digits into a bigint takes more than linear time. */
export const MAX_NUMBER_TEXT_CHARS = 65536;

const NUMBER = /^(?:[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)$/i;
const NOT_FINITE = /^(?:NaN|[+-]?Infinity)$/;
const INTEGER = /^[+-]?\d+$/;

export function formatNumber(value: number | bigint): string {
  if (typeof value !== 'number' && typeof value !== 'bigint') {
    throw wrongType('value', 'a number or a bigint', value);
  }
  const text = Object.is(value, -0) ? '-0' : String(value);
  if (text.length <= MAX_NUMBER_TEXT_CHARS) return text;
  throw outOfRange('value', `at most ${MAX_NUMBER_TEXT_CHARS} characters long as text`, value);
}

// `Number` and `BigInt` alone would also take blanks, the empty string and hexadecimal.

export function parseNumber(text: string): number | undefined {
  return NUMBER.test(text) || NOT_FINITE.test(text) ? Number(text) : undefined;
}

export function parseBigInt(text: string): bigint | undefined {
  return INTEGER.test(text) ? BigInt(text) : undefined;
}
