import { checkBoolean } from '../../core/arguments.js';
import type { SynchronizerOptions } from '../queued-synchronizer.js';
import { AsyncEvent } from './event.js';

export abstract class ResetEvent extends AsyncEvent {
  #isSet: boolean;

  constructor(isSet = false, options?: SynchronizerOptions) {
    super(options);
    this.#isSet = checkBoolean('isSet', isSet);
  }

  get isSet(): boolean {
    return this.#isSet;
  }

  set(): void {
    this.#isSet = true;
    this.wake();
  }

  reset(): void {
    this.#isSet = false;
  }

  protected canGrant(): boolean {
    return this.#isSet;
  }
}

/** A gate: `set` releases all who wait, and everybody passes until `reset`. */
export class AsyncManualResetEvent extends ResetEvent {
  protected grant(): void {}
}

/** A turnstile: each `set` releases one waiter. With none, it stays set for one wait. */
export class AsyncAutoResetEvent extends ResetEvent {
  protected grant(): void {
    this.reset();
  }
}
