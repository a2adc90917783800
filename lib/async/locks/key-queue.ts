import type { Guard } from '../../core/lock.js';
import { type Waiter, WaitQueue } from '../queues/wait-queue.js';
import type { Claim, KeyTable } from './key-table.js';

type KeyWaiter<Key> = Waiter<Claim<Key>, Guard>;

/** Serves each waiter as soon as it has all its keys. */
export class KeyQueue<Key> extends WaitQueue<Claim<Key>, Guard> {
  readonly #table: KeyTable<Key>;

  constructor(wake: () => void, table: KeyTable<Key>) {
    super(wake);
    this.#table = table;
  }

  override isNext(): boolean {
    return true;
  }

  override drain(serve: (waiter: KeyWaiter<Key>) => boolean): void {
    const { ready } = this.#table;
    // Dropping an aborted waiter can add to the list.
    for (let index = 0; index < ready.length; index++) {
      const waiter = ready[index].waiter as KeyWaiter<Key>;
      if (this.has(waiter) && !this.dropIfAborted(waiter)) serve(waiter);
    }
    this.#forgetReady();
  }

  override withdraw(waiter: KeyWaiter<Key>, reason: unknown): void {
    super.withdraw(waiter, reason);
    this.#table.leave(waiter.request);
    if (this.size === 0) this.#forgetReady();
  }

  protected override blocks(): boolean {
    return true;
  }

  protected override link(waiter: KeyWaiter<Key>, previous: KeyWaiter<Key> | undefined): void {
    super.link(waiter, previous);
    waiter.request.waiter = waiter;
    this.#table.join(waiter.request);
  }

  /** Setting the length to 0 would free the array's storage, to be allocated again at once. */
  #forgetReady(): void {
    while (this.#table.ready.pop());
  }
}
