import { QueuedSynchronizer } from '../async/queued-synchronizer.js';
import type { WaitOptions } from '../core/wait-options.js';

/** Callers that wait, in order, for a condition that is checked only when somebody says so. */
export class Gate extends QueuedSynchronizer<() => unknown, unknown> {
  readonly #isOpen: () => boolean;

  constructor(isOpen: () => boolean) {
    super();
    this.#isOpen = isOpen;
  }

  /** Calls `act` in the same step in which it is found open. */
  pass<T>(act: () => T, options: WaitOptions | undefined): Promise<T> {
    return this.enter(act, options) as Promise<T>;
  }

  check(): void {
    this.wake();
  }

  protected canGrant(): boolean {
    return this.#isOpen();
  }

  protected grant(act: () => unknown): unknown {
    return act();
  }
}
