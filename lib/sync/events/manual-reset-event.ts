import {
  Attachment,
  type Handle,
  type OpenSyncOptions,
  type SyncOptions,
} from '../shared/attachment.js';
import type { Layout } from '../shared/header.js';
import { type Entry, EVENT_WORDS, initiallySet, SharedEvent, STATE } from './event.js';

const LAYOUT: Layout = { kind: 'ManualResetEvent', words: EVENT_WORDS, waits: true };

/** A gate: while it is set, everybody passes. */
export class ManualResetEvent extends SharedEvent<'ManualResetEvent'> {
  /** The state counts changes, and is odd while the event is set. */
  readonly #words: Int32Array;

  constructor(isSet?: boolean, options?: SyncOptions);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source: boolean | Attachment = false, options?: SyncOptions) {
    super(
      source instanceof Attachment
        ? source
        : Attachment.create(LAYOUT, options, initiallySet(source)),
    );
    this.#words = this.attachment.region.words;
  }

  static from(handle: Handle<'ManualResetEvent'>): ManualResetEvent {
    return new ManualResetEvent(Attachment.from(LAYOUT, handle));
  }

  /** `isSet` counts only if this call creates the event. */
  static open(name: string, isSet = false, options?: OpenSyncOptions): ManualResetEvent {
    return new ManualResetEvent(Attachment.open(LAYOUT, name, options, initiallySet(isSet)));
  }

  get isSet(): boolean {
    return (Atomics.load(this.#words, STATE) & 1) === 1;
  }

  /** Releases all who are waiting, even if `reset` follows at once. */
  set(): void {
    this.attachment.checkOpen();
    Atomics.or(this.#words, STATE, 1);
    this.ring();
  }

  reset(): void {
    this.attachment.checkOpen();
    const state = Atomics.load(this.#words, STATE);
    // If this fails, somebody else's reset came first, and stands for both.
    if (state & 1) Atomics.compareExchange(this.#words, STATE, state, state + 1);
  }

  tryWait(): boolean {
    this.attachment.checkOpen();
    return this.isSet;
  }

  /** @internal */
  protected enter(): Entry {
    const unset = Atomics.load(this.#words, STATE) & ~1;
    return { attempt: () => Atomics.load(this.#words, STATE) !== unset || undefined };
  }
}
