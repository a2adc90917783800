import { type Waiter, WaitQueue } from './wait-queue.js';

/** For waiters that each have a condition of their own, so that none stands in another's way. */
export class UnorderedQueue<Request, Result> extends WaitQueue<Request, Result> {
  override isNext(): boolean {
    return true;
  }

  override drain(serve: (waiter: Waiter<Request, Result>) => boolean): void {
    // A condition is the user's code, and may change the queue.
    const waiters = [];
    for (let waiter = this.head; waiter; waiter = waiter.next) waiters.push(waiter);
    for (const waiter of waiters)
      if (this.has(waiter) && !this.dropIfAborted(waiter)) serve(waiter);
  }

  protected override blocks(): boolean {
    return false;
  }
}
