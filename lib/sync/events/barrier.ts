import { checkInteger } from '../../core/arguments.js';
import {
  Attachment,
  type Handle,
  type OpenSyncOptions,
  type SyncOptions,
} from '../shared/attachment.js';
import type { Layout, Setup } from '../shared/header.js';
import { type Entry, EVENT_WORDS, SharedEvent } from './event.js';
import { type Round, RoundCounter } from './round-counter.js';

const LAYOUT: Layout = {
  kind: 'Barrier',
  words: EVENT_WORDS,
  parameterName: 'number of parties',
  waits: true,
};

function setupOf(parties: number): Setup {
  return { parameter: checkInteger('parties', parties, 1, 2 ** 31 - 1) };
}

/**
 * A meeting point: each `wait` arrives, and all go on together once `parties` have. It then starts
 * its next round. A party that times out or aborts takes its arrival back.
 */
export class Barrier extends SharedEvent<'Barrier'> {
  readonly parties: number;
  readonly #counter: RoundCounter;

  constructor(parties: number, options?: SyncOptions);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source: number | Attachment, options?: SyncOptions) {
    super(
      source instanceof Attachment ? source : Attachment.create(LAYOUT, options, setupOf(source)),
    );
    this.parties = this.attachment.region.parameter;
    this.#counter = new RoundCounter(this.attachment.region);
  }

  static from(handle: Handle<'Barrier'>): Barrier {
    return new Barrier(Attachment.from(LAYOUT, handle));
  }

  /** Without `parties` it creates nothing, and a missing name is `ERR_NOT_FOUND`. */
  static open(name: string, parties?: number, options?: OpenSyncOptions): Barrier {
    const setup = parties === undefined ? null : setupOf(parties);
    return new Barrier(Attachment.open(LAYOUT, name, options, setup, parties));
  }

  /** How many parties are waiting in this round. */
  get arrived(): number {
    return this.#counter.read().count;
  }

  /** Arrives only as the last party. */
  tryWait(): boolean {
    this.attachment.checkOpen();
    return this.#isLast(this.#arrive(true));
  }

  /** @internal */
  protected enter(): Entry {
    const { round } = this.#arrive(false);
    const leave = (now: Round): Round =>
      now.round === round ? { round, count: now.count - 1 } : now;
    return {
      attempt: () => this.#counter.read().round !== round || undefined,
      // Once the others have gone on, counting on this party, it is too late to leave.
      withdraw: () => this.#counter.update(leave).round !== round || undefined,
    };
  }

  #isLast({ count }: Round): boolean {
    return count + 1 === this.parties;
  }

  #arrive(onlyIfLast: boolean): Round {
    const before = this.#counter.update((now) => {
      if (this.#isLast(now)) return { round: now.round + 1, count: 0 };
      return onlyIfLast ? now : { round: now.round, count: now.count + 1 };
    });
    if (this.#isLast(before)) this.ring();
    return before;
  }
}
