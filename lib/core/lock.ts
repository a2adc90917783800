/// <reference lib="esnext.disposable" preserve="true" />

import { checkFunction } from './arguments.js';
import type { WaitOptions } from './wait-options.js';

/** One hold on a lock. Releasing it again does nothing. */
export interface Guard {
  release(): void;
  [Symbol.dispose](): void;
}

/** What every lock offers, whatever its reach. */
export interface Lock<G = Guard> {
  /** Waits for the lock. Rejects with `ERR_TIMEOUT`, or with the signal's reason. */
  acquire(options?: WaitOptions): Promise<G>;
  /** Holds the lock until `work` has settled, and settles as it did. */
  run<T>(work: (guard: G) => T | Promise<T>, options?: WaitOptions): Promise<T>;
}

export async function runLocked<G extends Guard, T>(
  lock: Pick<Lock<G>, 'acquire'>,
  work: (guard: G) => T | Promise<T>,
  options: WaitOptions | undefined,
): Promise<T> {
  checkFunction('work', work);
  const guard = await lock.acquire(options);
  try {
    return await work(guard);
  } finally {
    guard.release();
  }
}
