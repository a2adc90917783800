import { type Waiter, WaitQueue } from './wait-queue.js';

export interface Ranked {
  readonly priority: number;
}

/** Higher priorities first, and arrival order among equals. */
export class RankedQueue<Request extends Ranked, Result> extends WaitQueue<Request, Result> {
  /** The last waiter of each priority that has any. */
  readonly #lastOf = new Map<number, Waiter<Request, Result>>();
  /** Those priorities, ascending. */
  readonly #priorities: number[] = [];

  override isNext(request: Request): boolean {
    return this.head === undefined || request.priority > this.head.request.priority;
  }

  protected override link(waiter: Waiter<Request, Result>): void {
    const { priority } = waiter.request;
    let previous = this.#lastOf.get(priority);
    if (previous === undefined) {
      const index = this.#placeOf(priority);
      previous = this.#lastOf.get(this.#priorities[index]);
      this.#priorities.splice(index, 0, priority);
    }
    this.#lastOf.set(priority, waiter);
    super.link(waiter, previous);
  }

  protected override unlink(waiter: Waiter<Request, Result>): void {
    const { previous, next, request } = waiter;
    const { priority } = request;
    if (next?.request.priority !== priority) {
      if (previous?.request.priority === priority) {
        this.#lastOf.set(priority, previous);
      } else {
        this.#lastOf.delete(priority);
        this.#priorities.splice(this.#placeOf(priority), 1);
      }
    }
    super.unlink(waiter);
  }

  /** The index of the first priority that is not lower. */
  #placeOf(priority: number): number {
    let low = 0;
    for (let high = this.#priorities.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#priorities[middle] < priority) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
