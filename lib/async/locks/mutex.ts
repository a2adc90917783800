import { checkFunction } from '../../core/arguments.js';
import { type Guard, RESOLVED } from '../../core/lock.js';
import { QueuedSynchronizer, type QueuedWaitOptions } from '../queued-synchronizer.js';
import type { AsyncLock } from './async-lock.js';
import { CallbackGuard } from './callback-guard.js';

/**
 * A lock that one task holds at a time, granted in order of arrival. It is not re-entrant.
 *
 * @example await mutex.run(() => writeFile(path, text), { timeout: 1000 });
 */
export class AsyncMutex extends QueuedSynchronizer<void, Guard> implements AsyncLock {
  #isLocked = false;

  /** Whether a task holds the mutex. */
  get isLocked(): boolean {
    return this.#isLocked;
  }

  acquire(options?: QueuedWaitOptions): Promise<Guard> {
    return this.enter(undefined, options);
  }

  tryAcquire(): Guard | undefined {
    return this.tryEnter();
  }

  async run<T>(work: (guard: Guard) => T | Promise<T>, options?: QueuedWaitOptions): Promise<T> {
    // This is `runLocked` written out, which keeps the browser bundle within its size limit.
    checkFunction('work', work);
    let guard = options === undefined && this.acquire === plainAcquire && this.tryEnter();
    // The call of `work` is deferred even when the mutex is free.
    if (guard) await RESOLVED;
    else guard = await this.acquire(options);
    try {
      const result = work(guard);
      return (result as Partial<Promise<T>> | undefined)?.then ? await result : result;
    } finally {
      guard.release();
    }
  }

  protected canGrant(): boolean {
    return !this.#isLocked;
  }

  protected grant(): Guard {
    this.#isLocked = true;
    return new CallbackGuard(this.#unlock);
  }

  protected override isHeld(): boolean {
    return this.#isLocked;
  }

  readonly #unlock = (): void => {
    this.#isLocked = false;
    this.wake();
  };
}

/** `run` may bypass only this `acquire`. One that the user has replaced must see every call. */
const plainAcquire = AsyncMutex.prototype.acquire;
