import { NumberSet } from './number-set.js';
import { type Waiter, WaitQueue } from './wait-queue.js';

export interface Ranked {
  readonly priority: number;
}

/** Higher priorities first, and arrival order among equals. */
export class RankedQueue<Request extends Ranked, Result> extends WaitQueue<Request, Result> {
  /** The last waiter of each priority that has any. */
  readonly #lastOf = new Map<number, Waiter<Request, Result>>();
  readonly #priorities = new NumberSet();

  override isNext(request: Request): boolean {
    return this.head === undefined || request.priority > this.head.request.priority;
  }

  protected override link(waiter: Waiter<Request, Result>): void {
    const { priority } = waiter.request;
    let previous = this.#lastOf.get(priority);
    if (previous === undefined) {
      const higher = this.#priorities.above(priority);
      if (higher !== undefined) previous = this.#lastOf.get(higher);
      this.#priorities.add(priority);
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
        this.#priorities.delete(priority);
      }
    }
    super.unlink(waiter);
  }
}
