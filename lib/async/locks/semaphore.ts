import { checkCount, checkInteger, checkObject, checkPriority } from '../../core/arguments.js';
import { type Guard, runLocked } from '../../core/lock.js';
import type { QueuedWaitOptions, SynchronizerOptions } from '../queued-synchronizer.js';
import type { AsyncLock } from './async-lock.js';
import { ONE_PERMIT, PermitPool, type PermitRequest } from './permit-pool.js';

/** How much of an `AsyncSemaphore` is asked for, and how urgently. */
export interface PermitOptions {
  /**
   * How many permits to take. Default 1. A request for more than the semaphore has waits for a
   * `resize`.
   */
  weight?: number | undefined;
  /**
   * Waiters with a higher priority are served first, and equal priorities in order of arrival.
   * Default 0.
   */
  priority?: number | undefined;
}

function requestOf(options: PermitOptions | undefined): PermitRequest {
  if (options === undefined) return ONE_PERMIT;
  const { weight = 1, priority = 0 } = checkObject('options', options);
  return {
    weight: checkInteger('options.weight', weight, 1, Number.MAX_SAFE_INTEGER),
    priority: checkPriority(priority),
  };
}

/** Limits how much runs at once. A light request never overtakes a heavy one of its priority. */
export class AsyncSemaphore extends PermitPool implements AsyncLock {
  constructor(permits: number, options?: SynchronizerOptions) {
    super(checkCount('permits', permits), options);
  }

  /** The total number of permits, whether held or free. */
  get permits(): number {
    return this.size;
  }

  /** The number of permits that nobody holds. */
  get available(): number {
    return Math.max(0, this.size - this.lent);
  }

  /** Changes the number of permits. Holders keep theirs, so a smaller size applies as they return. */
  resize(permits: number): void {
    this.size = checkCount('permits', permits);
    this.wake();
  }

  acquire(options?: QueuedWaitOptions & PermitOptions): Promise<Guard> {
    try {
      return this.enter(requestOf(options), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  tryAcquire(options?: PermitOptions): Guard | undefined {
    return this.tryEnter(requestOf(options));
  }

  run<T>(
    work: (guard: Guard) => T | Promise<T>,
    options?: QueuedWaitOptions & PermitOptions,
  ): Promise<T> {
    const takeIfFree = this.acquire === plainAcquire ? this.#takeIfFree : undefined;
    return runLocked(this, work, options, takeIfFree);
  }

  readonly #takeIfFree = (): Guard | undefined => this.tryEnter(ONE_PERMIT);
}

/** `run` may bypass only this `acquire`. One that the user has replaced must see every call. */
const plainAcquire = AsyncSemaphore.prototype.acquire;
