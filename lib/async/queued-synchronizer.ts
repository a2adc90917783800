/// <reference lib="esnext.disposable" preserve="true" />

import { checkNumber, checkObject, outOfRange } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';
import { timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { isObserved, observe } from './diagnostics.js';
import { timeoutError, type Waiter, WaitQueue } from './queues/wait-queue.js';

/** Options for the constructor of any async lock or event. */
export interface SynchronizerOptions {
  /**
   * The most callers that may wait at once. A further caller fails with `ERR_LIMIT`. By default
   * there is no limit.
   */
  maxWaiters?: number | undefined;
  /** Labels that are included in each message that this object publishes on `diagnostics_channel`. */
  tags?: Readonly<Record<string, unknown>> | undefined;
}

/** Options for a wait on any async lock or event. */
export interface QueuedWaitOptions extends WaitOptions {
  /** Anything that says who is waiting, for `suspendedCallers` and diagnostics. */
  caller?: unknown;
}

/** @internal */
export type QueueFactory<Request, Result> = (wake: () => void) => WaitQueue<Request, Result>;

function disposedError(): Error {
  return new LatchworkError('ERR_DISPOSED', 'Disposed');
}

/**
 * The FIFO wait queue under every async primitive. A subclass says when a request can be granted
 * and what granting it does, and calls `wake` after each change that could let a waiter proceed.
 *
 * @example
 * class Budget extends QueuedSynchronizer<number, void> {
 *   #left = 0;
 *   spend(amount: number, options?: QueuedWaitOptions) { return this.enter(amount, options); }
 *   earn(amount: number) { this.#left += amount; this.wake(); }
 *   protected canGrant(amount: number) { return amount <= this.#left; }
 *   protected grant(amount: number) { this.#left -= amount; }
 * }
 */
export abstract class QueuedSynchronizer<Request = void, Result = void> {
  readonly #queue: WaitQueue<Request, Result>;
  readonly #maxWaiters: number;
  readonly #tags: unknown;
  /** What newcomers get once it is closing or disposed. */
  #refusal: { reason: unknown } | undefined;
  #closed: Promise<void> | undefined;
  #onClosed: (() => void) | undefined;

  constructor(options?: SynchronizerOptions);
  /** @internal */
  constructor(options: SynchronizerOptions | undefined, createQueue: QueueFactory<Request, Result>);
  constructor(
    options: SynchronizerOptions = {},
    createQueue: QueueFactory<Request, Result> = (wake) => new WaitQueue(wake),
  ) {
    const { maxWaiters = Infinity, tags } = checkObject('options', options);
    const name = 'options.maxWaiters';
    if (!(checkNumber(name, maxWaiters) >= 0)) throw outOfRange(name, '0 or more', maxWaiters);
    this.#maxWaiters = maxWaiters;
    this.#tags = tags;
    this.#queue = createQueue(() => this.wake());
  }

  /** How many callers are suspended. */
  get waiting(): number {
    return this.#queue.size;
  }

  /** The `caller` option of each suspended caller, or undefined where it gave none, in order. */
  suspendedCallers(): unknown[] {
    const callers = [];
    for (let waiter = this.#queue.head; waiter; waiter = waiter.next)
      callers.push(waiter.extra?.caller);
    return callers;
  }

  /** Rejects all who wait now, by default with `ERR_CANCELLED`. Holders keep their holds. */
  cancelAll(reason: unknown = new LatchworkError('ERR_CANCELLED', 'Cancelled')): void {
    const queue = this.#queue;
    while (queue.head) queue.withdraw(queue.head, reason);
  }

  /** Rejects all who wait, now and later, by default with `ERR_DISPOSED`. Guards still release. */
  dispose(reason: unknown = disposedError()): void {
    if (!this.#refusal || this.#onClosed) this.#refusal = { reason };
    this.cancelAll(reason);
    this.#onClosed?.();
    this.#onClosed = undefined;
  }

  /**
   * Refuses new callers with `ERR_DISPOSED`, serves those already waiting, and disposes once nobody
   * holds the lock.
   */
  async close(): Promise<void> {
    if (!this.#refusal) {
      this.#refusal = { reason: disposedError() };
      this.#closed = new Promise((resolve) => {
        this.#onClosed = resolve;
      });
      this.wake();
    }
    await this.#closed;
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Whether `request` can be granted now. If this or `grant` throws, that caller is rejected. */
  protected abstract canGrant(request: Request): boolean;

  /** Takes what was asked for, and returns what the caller gets. */
  protected abstract grant(request: Request): Result;

  /**
   * Whether there is a holder for `close` to wait for. Leave it out if the primitive has no
   * holders.
   */
  protected isHeld?(): boolean;

  /** @internal Whether a request is still admitted while `close` waits for the holders. */
  protected isPartOfHold?(request: Request): boolean;

  /** Whether `request` can be granted now, overtaking nobody. Throws once it is closed or disposed. */
  protected canEnter(request: Request): boolean {
    if (this.#refusal && !(this.#onClosed && this.isPartOfHold?.(request)))
      throw this.#refusal.reason;
    return this.#queue.isNext(request) && this.canGrant(request);
  }

  /** Grants `request` if it `canEnter`, and otherwise returns undefined. */
  protected tryEnter(request: Request): Result | undefined {
    return this.canEnter(request) ? this.grant(request) : undefined;
  }

  /** Grants `request` now or queues it, and resolves with the result of `grant`. */
  protected enter(request: Request, options?: QueuedWaitOptions): Promise<Result> {
    try {
      const queue = this.#queue;
      const timeoutMs = timeoutOf(options);
      if (this.canEnter(request)) return Promise.resolve(this.grant(request));
      if (timeoutMs === 0) throw timeoutError(0);
      if (queue.size >= this.#maxWaiters) throw new LatchworkError('ERR_LIMIT', 'Too many waiters');

      const caller = options?.caller;
      const waiting = queue.enqueue(request, timeoutMs, options?.signal, caller);
      return isObserved()
        ? observe(waiting, { synchronizer: this, tags: this.#tags, caller })
        : waiting;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Serves waiters for as long as the next one can be granted. */
  protected wake(): void {
    this.#queue.drain(this.#serve);
    if (this.#onClosed && !this.isHeld?.()) this.dispose();
  }

  readonly #serve = (waiter: Waiter<Request, Result>): boolean => {
    const queue = this.#queue;
    try {
      if (!this.canGrant(waiter.request)) return false;
      // A subclass's code may have cancelled this very waiter.
      if (queue.has(waiter)) queue.resolve(waiter, this.grant(waiter.request));
    } catch (error) {
      if (queue.has(waiter)) queue.withdraw(waiter, error);
    }
    return true;
  };
}
