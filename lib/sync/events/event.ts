import { checkBoolean } from '../../core/arguments.js';
import type { WaitOptions } from '../../core/wait-options.js';
import type { Attachment } from '../shared/attachment.js';
import type { Setup } from '../shared/header.js';
import type { LocalState, Region } from '../shared/region.js';
import { Waitable } from '../shared/shared-object.js';
import { Bell } from '../waiting/bell.js';
import type { Goal } from '../waiting/goal.js';
import { Waiters } from '../waiting/waiters.js';

// Every event's payload begins alike. The state has two words, for those that need 64 bits.
export const STATE = 0;
const BELL = 2;
export const EVENT_WORDS = 3;

export function initiallySet(isSet: boolean): Setup {
  return { payload: Int32Array.of(checkBoolean('isSet', isSet) ? 1 : 0) };
}

export class EventState implements LocalState {
  readonly bell: Bell;
  readonly waiters: Waiters<true>;

  constructor(region: Region) {
    this.bell = new Bell(region, BELL);
    this.waiters = new Waiters(this.bell);
  }

  get isBusy(): boolean {
    return !this.waiters.isEmpty;
  }
}

/** A wait that has begun: from now on, no signal can pass it by. */
export type Entry = Pick<Goal<true>, 'attempt' | 'withdraw'>;

export abstract class SharedEvent<Kind extends string> extends Waitable<Kind> {
  readonly #state: EventState;

  /** @internal */
  constructor(attachment: Attachment, State: typeof EventState = EventState) {
    super(attachment);
    this.#state = attachment.region.state(State);
  }

  /** Does what `wait` does if that takes no waiting, and says whether it did. */
  abstract tryWait(): boolean;

  /** Rejects with `ERR_TIMEOUT`, or with the signal's reason. */
  async wait(options?: WaitOptions): Promise<void> {
    const timeoutMs = this.attachment.begin(options);
    const { waiters } = this.#state;
    if (waiters.isEmpty && this.tryWait()) return;
    await waiters.wait(this.#goal(), timeoutMs, options?.signal);
  }

  /** Blocks the thread. Throws `ERR_TIMEOUT`. */
  waitSync(options?: WaitOptions): void {
    const timeoutMs = this.attachment.begin(options);
    if (!this.tryWait()) this.#state.waiters.block(this.#goal(), timeoutMs);
  }

  /** @internal */
  protected abstract enter(): Entry;

  /** @internal */
  protected ring(): void {
    this.#state.bell.ring();
  }

  #goal(): Goal<true> {
    const { attempt, withdraw } = this.enter();
    const timeoutError = (timeoutMs: number): Error => this.attachment.timeoutError(timeoutMs);
    return { hint: STATE, attempt, withdraw, timeoutError };
  }
}
