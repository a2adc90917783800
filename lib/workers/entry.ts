import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkString, wrongType } from '../core/arguments.js';
import { type ErrorCode, LatchworkError } from '../core/errors.js';

/** A function that a worker finds by importing a module. */
export interface Entry {
  readonly url: string;
  readonly name: string;
}

/** What a function threw. Structured cloning keeps an error's message and stack, and no more. */
export interface Failure {
  readonly thrown: unknown;
  readonly properties: Record<string, unknown>;
}

/** A path is relative to the working directory. */
export function moduleUrl(name: string, file: string | URL): string {
  if (file instanceof URL) return file.href;
  if (typeof file !== 'string') throw wrongType(name, 'a path or a URL', file);
  return file.startsWith('file:') ? file : pathToFileURL(resolve(file)).href;
}

export function entryOf(url: string, name = 'default'): Entry {
  return { url, name: checkString('options.name', name) };
}

/** In the worker. */
export async function callEntry({ url, name }: Entry, argument: unknown): Promise<unknown> {
  const module = await import(url);
  // Node finds only some of a CommonJS module's named exports.
  const found = module[name] ?? module.default?.[name];
  if (typeof found !== 'function') throw new TypeError(`${url} exports no function named ${name}`);
  return found(argument);
}

function isCloneable(value: unknown): boolean {
  try {
    structuredClone(value);
    return true;
  } catch {
    return false;
  }
}

/** In the worker. */
export function packFailure(thrown: unknown): Failure {
  if (!(thrown instanceof Error))
    return { thrown: isCloneable(thrown) ? thrown : String(thrown), properties: {} };
  const { name, message, stack, cause } = thrown;
  const code = (thrown as { code?: unknown }).code;
  const properties = Object.entries({ ...thrown, name, stack, cause, code }).filter(
    ([, value]) => value !== undefined && isCloneable(value),
  );
  // A DOMException does not survive cloning on every version of Node.
  const isPlain = isCloneable(thrown) && !(thrown instanceof DOMException);
  return {
    thrown: isPlain ? thrown : new Error(message),
    properties: Object.fromEntries(properties),
  };
}

export function unpackFailure({ thrown, properties }: Failure): unknown {
  if (!(thrown instanceof Error)) return thrown;
  const isOurs = properties.name === 'LatchworkError';
  return Object.assign(
    isOurs ? new LatchworkError(properties.code as ErrorCode, thrown.message) : thrown,
    properties,
  );
}
