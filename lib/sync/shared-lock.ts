import { checkFunction } from '../core/arguments.js';
import { type Guard, type Lock, runLocked } from '../core/lock.js';
import type { WaitOptions } from '../core/wait-options.js';

/** A `Lock` in shared memory, which a thread can also try, or block on. */
export abstract class SharedLock<G extends Guard = Guard> implements Lock<G> {
  /** Waits without blocking the thread. Rejects with `ERR_TIMEOUT`, or with the signal's reason. */
  abstract acquire(options?: WaitOptions): Promise<G>;
  /** Blocks the thread. Throws `ERR_TIMEOUT`, or `ERR_DEADLOCK` if it would wait for itself. */
  abstract acquireSync(options?: WaitOptions): G;
  /** Never waits. */
  abstract tryAcquire(): G | undefined;

  run<T>(work: (guard: G) => T | Promise<T>, options?: WaitOptions): Promise<T> {
    return runLocked(this, work, options);
  }

  /** Holds the lock while `work` runs. Throws `TypeError` if it returns a promise: use `run`. */
  runSync<T>(work: (guard: G) => T, options?: WaitOptions): T {
    checkFunction('work', work);
    const guard = this.acquireSync(options);
    let result: T;
    try {
      result = work(guard);
    } finally {
      guard.release();
    }
    if (result instanceof Promise) {
      throw new TypeError('work returned a promise, which runSync does not wait for; use run');
    }
    return result;
  }
}
