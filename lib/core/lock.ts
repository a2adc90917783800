/// <reference lib="esnext.disposable" preserve="true" />

import { checkFunction } from './arguments.js';
import type { WaitOptions } from './wait-options.js';

/** One hold on a lock. Releasing it again does nothing. */
export interface Guard {
  /** Releases the lock. Later calls do nothing. */
  release(): void;
  /** Releases the lock at the end of a `using` block. */
  [Symbol.dispose](): void;
}

/** The methods that every lock has, whether it is shared by tasks, threads, processes or machines. */
export interface Lock<G = Guard> {
  /** Waits for the lock. Rejects with `ERR_TIMEOUT`, or with the signal's reason. */
  acquire(options?: WaitOptions): Promise<G>;
  /**
   * Acquires the lock, runs `work`, and releases the lock once `work` has settled. Returns the
   * result of `work`.
   */
  run<T>(work: (guard: G) => T | Promise<T>, options?: WaitOptions): Promise<T>;
}

/** Awaiting this defers by one microtask, at less cost than awaiting any other value. */
export const RESOLVED: Promise<void> = Promise.resolve();

/** Whether `result` has to be awaited. Awaiting a plain value would only cost a microtask. */
export function isThenable<T>(result: T | Promise<T>): result is Promise<T> {
  return !!(result as Promise<T> | undefined)?.then;
}

/**
 * Implements `Lock.run` on top of `acquire`. A lock may pass `takeIfFree`, which does what its
 * `acquire()` does when there is no need to wait. That saves the promise of a guard.
 */
export async function runLocked<G extends Guard, T>(
  lock: Pick<Lock<G>, 'acquire'>,
  work: (guard: G) => T | Promise<T>,
  options: WaitOptions | undefined,
  takeIfFree?: () => G | undefined,
): Promise<T> {
  checkFunction('work', work);
  let guard = options === undefined ? takeIfFree?.() : undefined;
  // The call of `work` is deferred even when the lock is free.
  if (guard) await RESOLVED;
  else guard = await lock.acquire(options);
  try {
    const result = work(guard);
    return isThenable(result) ? await result : result;
  } finally {
    guard.release();
  }
}
