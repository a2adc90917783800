import { timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { Deadline } from '../io/deadline.js';

interface Waiter {
  readonly index: number;
  resolve(): void;
}

export class CommitWaiters {
  readonly #waiters = new Set<Waiter>();
  readonly #lifetime = new AbortController();
  #commitIndex = 0;

  async wait(index: number, options: WaitOptions | undefined): Promise<void> {
    timeoutOf(options);
    if (index <= this.#commitIndex) return;
    const deadline = new Deadline(options, this.#lifetime.signal);
    const waiter: Waiter = { index, resolve() {} };
    try {
      this.#waiters.add(waiter);
      await deadline.race(new Promise<void>((resolve) => Object.assign(waiter, { resolve })));
    } finally {
      this.#waiters.delete(waiter);
      deadline.end();
    }
  }

  advance(commitIndex: number): void {
    if (commitIndex === this.#commitIndex) return;
    this.#commitIndex = commitIndex;
    for (const waiter of this.#waiters) if (waiter.index <= commitIndex) waiter.resolve();
  }

  /** No commit will come. */
  fail(reason: unknown): void {
    this.#lifetime.abort(reason);
  }
}
