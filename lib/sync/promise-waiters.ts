import { type QueueOwner, WaitQueue } from '../async/wait-queue.js';
import type { Bell } from './bell.js';
import { type Sweepable, startSweeping, stopSweeping } from './sweeper.js';

/** Something to wait for. */
export interface Goal<Result> {
  /** Achieves it without waiting, or returns nothing. */
  attempt(): Result | undefined;
  timeoutError(timeoutMs: number): Error;
  /** Undoes whatever failed attempts left in shared memory. */
  withdraw?(): void;
}

/**
 * One thread's promise waits on one bell. They are served in order, and only the first touches
 * shared memory, so any number of them cost one watch.
 */
export class PromiseWaiters<Result> implements QueueOwner<Goal<Result>>, Sweepable {
  readonly #bell: Bell;
  readonly #queue = new WaitQueue<Goal<Result>, Result>(this);
  /** The goal whose attempts have failed so far. */
  #pending: Goal<Result> | undefined;
  #watching = false;

  constructor(bell: Bell) {
    this.#bell = bell;
    bell.onLocalRing = (): void => {
      if (!this.isEmpty) void Promise.resolve().then(() => this.pump());
    };
  }

  get isEmpty(): boolean {
    return this.#queue.isEmpty;
  }

  wait(goal: Goal<Result>, timeoutMs: number, signal: AbortSignal | undefined): Promise<Result> {
    const isFirst = this.isEmpty;
    const promise = this.#queue.enqueue(goal, timeoutMs, signal);
    if (isFirst) {
      startSweeping(this);
      this.pump();
    }
    return promise;
  }

  /** Serves whoever can be served, and listens for the rest. */
  pump(): void {
    for (let armed: number | undefined; ; ) {
      const waiter = this.#queue.first();
      const goal = waiter?.request;
      if (goal !== this.#pending) this.#pending?.withdraw?.();
      this.#pending = goal;
      if (waiter === undefined) break;

      const result = waiter.request.attempt();
      if (result !== undefined) {
        this.#pending = undefined;
        this.#queue.resolve(waiter, result);
      } else if (armed !== undefined && this.#watch(armed)) {
        return;
      } else {
        armed = this.#bell.armForWatch();
      }
    }
    stopSweeping(this);
    if (this.#watching) this.#bell.unwatch();
  }

  timeoutError(goal: Goal<Result>, timeoutMs: number): Error {
    return goal.timeoutError(timeoutMs);
  }

  onGiveUp(goal: Goal<Result>): void {
    if (goal === this.#pending) this.pump();
  }

  /** False if the bell has already rung. */
  #watch(ticket: number): boolean {
    if (this.#watching) return true;
    const rung = this.#bell.watch(ticket);
    if (rung === undefined) return false;
    this.#watching = true;
    void rung.then(() => {
      this.#watching = false;
      this.pump();
    });
    return true;
  }
}
