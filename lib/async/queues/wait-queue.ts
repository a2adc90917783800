import { type Abortable, listenForAbort, stopListening } from '../../core/abort-listeners.js';
import { LatchworkError } from '../../core/errors.js';

export interface Waiter<Request, Result> {
  readonly request: Request;
  /** Rejects too, when given a rejected promise. A million waiters then keep half the functions. */
  readonly resolve: (result: Result | Promise<never>) => void;
  /** Absent for the many waiters that have no timeout, signal or caller. */
  extra: WaiterExtra | undefined;
  previous: Waiter<Request, Result> | undefined;
  next: Waiter<Request, Result> | undefined;
}

interface WaiterExtra extends Abortable {
  readonly signal: AbortSignal | undefined;
  readonly caller: unknown;
  readonly timer: ReturnType<typeof setTimeout> | false;
}

export function timeoutError(timeoutMs: number): Error {
  return new LatchworkError('ERR_TIMEOUT', `Waited ${timeoutMs} ms`);
}

/**
 * Pending promises in arrival order. Joining and leaving take constant time. A subclass can change
 * the order of service.
 */
export class WaitQueue<Request, Result> {
  size = 0;
  head: Waiter<Request, Result> | undefined;
  #tail: Waiter<Request, Result> | undefined;
  readonly #wake: () => void;

  /** `wake` is called when a waiter that stood in others' way has timed out or aborted. */
  constructor(wake: () => void) {
    this.#wake = wake;
  }

  /** Whether a newcomer with this request would be served before all who wait. */
  isNext(_request: Request): boolean {
    return !this.head;
  }

  has(waiter: Waiter<Request, Result>): boolean {
    return waiter === this.head || !!waiter.previous;
  }

  /** The next to serve. Rejects any before it whose signal has aborted but has yet to say so. */
  first(): Waiter<Request, Result> | undefined {
    while (this.head && this.dropIfAborted(this.head));
    return this.head;
  }

  /** Offers waiters to `serve`, which says whether it has settled one. */
  drain(serve: (waiter: Waiter<Request, Result>) => boolean): void {
    while (this.first() && serve(this.head as Waiter<Request, Result>));
  }

  enqueue(
    request: Request,
    timeoutMs: number,
    signal?: AbortSignal,
    caller?: unknown,
  ): Promise<Result> {
    return new Promise((resolve) => {
      const waiter: Waiter<Request, Result> = {
        request,
        resolve,
        extra: undefined,
        previous: undefined,
        next: undefined,
      };
      if (timeoutMs < Infinity || signal || caller !== undefined) {
        this.#arm(waiter, timeoutMs, signal, caller);
      }
      this.link(waiter, this.#tail);
    });
  }

  resolve(waiter: Waiter<Request, Result>, result: Result | Promise<never>): void {
    this.unlink(waiter);
    waiter.resolve(result);
  }

  /** Gives a waiter up with `reason`, for an owner that goes on to serve the next. */
  withdraw(waiter: Waiter<Request, Result>, reason: unknown): void {
    this.resolve(waiter, Promise.reject(reason));
  }

  /** Called when a waiter's timeout has passed. Calling `giveUp` rejects the waiter. */
  protected expire(
    _waiter: Waiter<Request, Result>,
    timeoutMs: number,
    giveUp: (reason: unknown) => void,
  ): void {
    giveUp(timeoutError(timeoutMs));
  }

  protected dropIfAborted(waiter: Waiter<Request, Result>): boolean | undefined {
    const signal = waiter.extra?.signal;
    if (signal?.aborted) this.withdraw(waiter, signal.reason);
    return signal?.aborted;
  }

  /** Whether removing this waiter could let another waiter proceed. */
  protected blocks(waiter: Waiter<Request, Result>): boolean {
    return waiter === this.head;
  }

  protected link(
    waiter: Waiter<Request, Result>,
    previous: Waiter<Request, Result> | undefined,
  ): void {
    this.#join(waiter, previous ? previous.next : this.head);
    this.#join(previous, waiter);
    this.size++;
  }

  protected unlink(waiter: Waiter<Request, Result>): void {
    this.#join(waiter.previous, waiter.next);
    // A served waiter may be old, and must not keep the young ones behind it from being collected.
    waiter.previous = waiter.next = undefined;
    this.size--;
    const { extra } = waiter;
    if (extra?.timer) clearTimeout(extra.timer);
    if (extra?.signal) stopListening(extra.signal, extra);
  }

  #join(
    left: Waiter<Request, Result> | undefined,
    right: Waiter<Request, Result> | undefined,
  ): void {
    if (left) left.next = right;
    else this.head = right;
    if (right) right.previous = left;
    else this.#tail = left;
  }

  #arm(
    waiter: Waiter<Request, Result>,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    caller: unknown,
  ): void {
    const abort = (reason: unknown): void => {
      const blocks = this.blocks(waiter);
      this.withdraw(waiter, reason);
      if (blocks) this.#wake();
    };
    // A fake clearTimeout cannot cancel a real timer, so a waiter that has left can still time out.
    const timer =
      timeoutMs < Infinity &&
      setTimeout(() => this.has(waiter) && this.expire(waiter, timeoutMs, abort), timeoutMs);
    waiter.extra = { abort, signal, caller, timer };
    if (signal) listenForAbort(signal, waiter.extra);
  }
}
