import { type Waiter, WaitQueue } from './wait-queue.js';

/** For waiters that each have a condition of their own, so that none stands in another's way. */
export class UnorderedQueue<Request, Result> extends WaitQueue<Request, Result> {
  readonly #canServeMore: () => boolean;
  /** The next waiter of each drain in progress. A condition is the user's code, and may remove it. */
  readonly #cursors: (Waiter<Request, Result> | undefined)[] = [];

  constructor(wake: () => void, canServeMore = (): boolean => true) {
    super(wake);
    this.#canServeMore = canServeMore;
  }

  override isNext(): boolean {
    return true;
  }

  override drain(serve: (waiter: Waiter<Request, Result>) => boolean): void {
    if (this.size === 0) return;
    const cursors = this.#cursors;
    const depth = cursors.push(this.head) - 1;
    for (let waiter = cursors[depth]; waiter && this.#canServeMore(); waiter = cursors[depth]) {
      cursors[depth] = waiter.next;
      if (!this.dropIfAborted(waiter)) serve(waiter);
    }
    cursors.pop();
  }

  protected override blocks(): boolean {
    return false;
  }

  protected override unlink(waiter: Waiter<Request, Result>): void {
    for (const [depth, cursor] of this.#cursors.entries())
      if (cursor === waiter) this.#cursors[depth] = waiter.next;
    super.unlink(waiter);
  }
}
