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
  readonly cause?: Failure | undefined;
  readonly errors?: Failure[] | undefined;
}

/** A path is relative to the working directory. */
export function moduleUrl(name: string, file: string | URL): string {
  if (file instanceof URL) return file.href;
  if (typeof file !== 'string' || file === '') throw wrongType(name, 'a path or a URL', file);
  return file.startsWith('file:') ? file : pathToFileURL(resolve(file)).href;
}

export function entryOf(url: string, name = 'default'): Entry {
  return { url, name: checkString('options.name', name) };
}

/** In the worker. */
export async function callEntry({ url, name }: Entry, argument: unknown): Promise<unknown> {
  const module = await import(url);
  // Node finds only some of a CommonJS module's exports, and never a compiled default one.
  const found = [module[name], module.default?.[name]].find((each) => typeof each === 'function');
  if (found === undefined) throw new TypeError(`${url} exports no function named ${name}`);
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

/** In the worker. Errors can refer to each other, so their nesting is cut off. */
export function packFailure(thrown: unknown, depth = 4): Failure {
  if (!(thrown instanceof Error))
    return { thrown: isCloneable(thrown) ? thrown : String(thrown), properties: {} };
  const { name, message, stack, cause, code } = thrown as Error & { code?: unknown };
  const properties = Object.entries({ ...thrown, name, stack, code }).filter(
    ([, value]) => value !== undefined && isCloneable(value),
  );
  // A DOMException does not survive cloning on every version of Node.
  const isPlain = isCloneable(thrown) && !(thrown instanceof DOMException);
  const pack = (inner: unknown): Failure => packFailure(inner, depth - 1);
  return {
    thrown: isPlain ? thrown : new Error(message),
    properties: Object.fromEntries(properties),
    cause: depth > 0 && cause !== undefined ? pack(cause) : undefined,
    errors:
      depth > 0 && thrown instanceof AggregateError
        ? Array.from(thrown.errors ?? [], pack)
        : undefined,
  };
}

export function unpackFailure({ thrown, properties, cause, errors }: Failure): unknown {
  if (!(thrown instanceof Error)) return thrown;
  let error = thrown;
  if (errors) error = new AggregateError(errors.map(unpackFailure), thrown.message);
  else if (properties.name === 'LatchworkError')
    error = new LatchworkError(properties.code as ErrorCode, thrown.message);
  return Object.assign(error, properties, cause && { cause: unpackFailure(cause) });
}
