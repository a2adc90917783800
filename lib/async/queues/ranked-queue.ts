import { NumberSet } from './number-set.js';
import { type Waiter, WaitQueue } from './wait-queue.js';

export interface Ranked {
  readonly priority: number;
}

/** Higher priorities first, and arrival order among equals. */
export class RankedQueue<Request extends Ranked, Result> extends WaitQueue<Request, Result> {
  /**
   * The last waiter of each priority but the lowest, whose last waiter is the queue's tail. A queue
   * in which all priorities are equal therefore needs no bookkeeping.
   */
  readonly #lastOf = new Map<number, Waiter<Request, Result>>();
  /** The keys of `#lastOf`, in order. */
  readonly #priorities = new NumberSet();

  override isNext(request: Request): boolean {
    return this.head === undefined || request.priority > this.head.request.priority;
  }

  protected override link(
    waiter: Waiter<Request, Result>,
    tail: Waiter<Request, Result> | undefined,
  ): void {
    const { priority } = waiter.request;
    if (tail === undefined || priority === tail.request.priority) {
      super.link(waiter, tail);
    } else if (priority < tail.request.priority) {
      this.#setLast(tail);
      super.link(waiter, tail);
    } else {
      const previous =
        this.#lastOf.get(priority) ??
        this.#lastOf.get(this.#priorities.above(priority) ?? priority);
      this.#setLast(waiter);
      super.link(waiter, previous);
    }
  }

  protected override unlink(waiter: Waiter<Request, Result>): void {
    const { previous, next, request } = waiter;
    const { priority } = request;
    if (next === undefined) {
      // The priority before this one may now be the lowest.
      if (previous && previous.request.priority !== priority)
        this.#forget(previous.request.priority);
    } else if (next.request.priority !== priority) {
      if (previous?.request.priority === priority) this.#setLast(previous);
      else this.#forget(priority);
    }
    super.unlink(waiter);
  }

  #setLast(waiter: Waiter<Request, Result>): void {
    const { priority } = waiter.request;
    if (!this.#lastOf.has(priority)) this.#priorities.add(priority);
    this.#lastOf.set(priority, waiter);
  }

  #forget(priority: number): void {
    this.#lastOf.delete(priority);
    this.#priorities.delete(priority);
  }
}
