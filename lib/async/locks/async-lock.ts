import { type Guard, type Lock, runLocked } from '../../core/lock.js';
import type { QueuedWaitOptions } from '../queued-synchronizer.js';

/** A `Lock` for the tasks of one event loop. */
export interface AsyncLock<G = Guard> extends Lock<G> {
  acquire(options?: QueuedWaitOptions): Promise<G>;
  run<T>(work: (guard: G) => T | Promise<T>, options?: QueuedWaitOptions): Promise<T>;
  /**
   * Returns a guard if the lock can be taken now without overtaking a waiter, and otherwise
   * undefined.
   */
  tryAcquire(): G | undefined;
}

/** Presents one mode of a synchronizer, such as reading, as an `AsyncLock`. */
export function lockOf<G extends Guard>(
  acquire: AsyncLock<G>['acquire'],
  tryAcquire: AsyncLock<G>['tryAcquire'],
): AsyncLock<G> {
  const lock: AsyncLock<G> = {
    acquire,
    tryAcquire,
    // An `acquire` that the user has replaced must see every call.
    run: (work, options) =>
      runLocked(lock, work, options, lock.acquire === acquire ? tryAcquire : undefined),
  };
  return lock;
}
