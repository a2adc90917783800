import { type Guard, type Lock, runLocked } from '../../core/lock.js';
import type { QueuedWaitOptions } from '../queued-synchronizer.js';

/** A `Lock` of one event loop. */
export interface AsyncLock<G = Guard> extends Lock<G> {
  acquire(options?: QueuedWaitOptions): Promise<G>;
  run<T>(work: (guard: G) => T | Promise<T>, options?: QueuedWaitOptions): Promise<T>;
  /** Never waits, and never overtakes a waiter. */
  tryAcquire(): G | undefined;
}

/** One mode of a synchronizer, as a lock of its own. */
export function lockOf<G extends Guard>(
  acquire: AsyncLock<G>['acquire'],
  tryAcquire: AsyncLock<G>['tryAcquire'],
): AsyncLock<G> {
  const lock: AsyncLock<G> = {
    acquire,
    tryAcquire,
    run: (work, options) => runLocked(lock, work, options),
  };
  return lock;
}
