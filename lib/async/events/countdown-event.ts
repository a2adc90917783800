import { checkCount } from '../../core/arguments.js';
import { LatchworkError } from '../../core/errors.js';
import type { SynchronizerOptions } from '../queued-synchronizer.js';
import { AsyncEvent } from './event.js';

/** An event that is set once its count has come down to zero. */
export class AsyncCountdownEvent extends AsyncEvent {
  readonly #initial: number;
  #count: number;

  constructor(count: number, options?: SynchronizerOptions) {
    super(options);
    this.#initial = checkCount('count', count);
    this.#count = count;
  }

  get count(): number {
    return this.#count;
  }

  get isSet(): boolean {
    return this.#count === 0;
  }

  /** Counts down, and says whether that reached zero. Going below zero is `ERR_LIMIT`. */
  signal(count = 1): boolean {
    if (checkCount('count', count) > this.#count) {
      throw new LatchworkError(
        'ERR_LIMIT',
        `The count cannot go down by ${count} from ${this.#count}`,
      );
    }
    this.reset(this.#count - count);
    return this.isSet;
  }

  /** Counts up, also from zero. */
  add(count = 1): void {
    this.reset(this.#count + checkCount('count', count));
  }

  /** Sets the count, by default to the one that the event was created with. */
  reset(count: number = this.#initial): void {
    this.#count = checkCount('count', count);
    this.wake();
  }

  protected canGrant(): boolean {
    return this.isSet;
  }

  protected grant(): void {}
}
