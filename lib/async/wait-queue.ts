import { type Abortable, listenForAbort, stopListening } from './abort-listeners.js';

/** What a queue needs from the primitive that it serves. */
export interface QueueOwner<Request, Result> {
  timeoutError(request: Request, timeoutMs: number): Error;
  /** A waiter is about to time out or abort. A result says that it is too late for that. */
  withdraw(request: Request, isFirst: boolean): Result | undefined;
  /** The first waiter timed out or aborted, so those behind it may now proceed. */
  onFirstGone(): void;
}

export class Waiter<Request, Result> implements Abortable {
  previous: Waiter<Request, Result> | undefined;
  next: Waiter<Request, Result> | undefined;
  timer: ReturnType<typeof setTimeout> | undefined;
  signal: AbortSignal | undefined;

  constructor(
    readonly queue: WaitQueue<Request, Result>,
    readonly request: Request,
    readonly resolve: (result: Result) => void,
    readonly reject: (reason: unknown) => void,
  ) {}

  abort(reason: unknown): void {
    this.queue.giveUp(this, reason);
  }
}

/** Pending promises in arrival order. Joining and leaving take constant time. */
export class WaitQueue<Request, Result> {
  readonly #owner: QueueOwner<Request, Result>;
  #first: Waiter<Request, Result> | undefined;
  #last: Waiter<Request, Result> | undefined;

  constructor(owner: QueueOwner<Request, Result>) {
    this.#owner = owner;
  }

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  /** The next to serve. Rejects any before it whose signal has aborted but has yet to say so. */
  first(): Waiter<Request, Result> | undefined {
    while (this.#first?.signal?.aborted) this.withdraw(this.#first, this.#first.signal.reason);
    return this.#first;
  }

  enqueue(request: Request, timeoutMs: number, signal: AbortSignal | undefined): Promise<Result> {
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(this, request, resolve, reject);
      waiter.previous = this.#last;
      if (this.#last === undefined) this.#first = waiter;
      else this.#last.next = waiter;
      this.#last = waiter;

      if (timeoutMs !== Infinity) {
        const expire = (): void => waiter.abort(this.#owner.timeoutError(request, timeoutMs));
        waiter.timer = setTimeout(expire, timeoutMs);
      }
      if (signal !== undefined) {
        waiter.signal = signal;
        listenForAbort(signal, waiter);
      }
    });
  }

  resolve(waiter: Waiter<Request, Result>, result: Result): void {
    this.#remove(waiter);
    waiter.resolve(result);
  }

  reject(waiter: Waiter<Request, Result>, reason: unknown): void {
    this.#remove(waiter);
    waiter.reject(reason);
  }

  giveUp(waiter: Waiter<Request, Result>, reason: unknown): void {
    const wasFirst = waiter === this.#first;
    this.withdraw(waiter, reason);
    if (wasFirst) this.#owner.onFirstGone();
  }

  /** Like `giveUp`, for the owner itself, which goes on to serve the next waiter. */
  withdraw(waiter: Waiter<Request, Result>, reason: unknown): void {
    const result = this.#owner.withdraw(waiter.request, waiter === this.#first);
    if (result === undefined) this.reject(waiter, reason);
    else this.resolve(waiter, result);
  }

  #remove(waiter: Waiter<Request, Result>): void {
    const { previous, next } = waiter;
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    waiter.previous = undefined;
    waiter.next = undefined;

    if (waiter.timer !== undefined) clearTimeout(waiter.timer);
    if (waiter.signal !== undefined) stopListening(waiter.signal, waiter);
  }
}
