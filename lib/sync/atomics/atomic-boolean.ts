import { checkBoolean } from '../../core/arguments.js';
import { Attachment, type Handle } from '../shared/attachment.js';
import type { Layout, Setup } from '../shared/header.js';
import type { OpenOptions } from '../shared/named-region.js';
import { Atomic } from './atomic.js';

const LAYOUT: Layout = { kind: 'AtomicBoolean', words: 1, waits: false };

function setupOf(initial: boolean): Setup {
  return { payload: Int32Array.of(bit('initial', initial)) };
}

function bit(name: string, value: boolean): number {
  return checkBoolean(name, value) ? 1 : 0;
}

/** A flag that threads share. `and`, `or` and `xor` return the previous value. */
export class AtomicBoolean extends Atomic<boolean, 'AtomicBoolean'> {
  readonly #cell: Int32Array;

  constructor(initial?: boolean);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source: boolean | Attachment = false) {
    super(source instanceof Attachment ? source : Attachment.create(LAYOUT, {}, setupOf(source)));
    this.#cell = this.attachment.region.words;
  }

  static from(handle: Handle<'AtomicBoolean'>): AtomicBoolean {
    return new AtomicBoolean(Attachment.from(LAYOUT, handle));
  }

  /** `initial` counts only if this call creates it. */
  static open(name: string, initial = false, options?: OpenOptions): AtomicBoolean {
    return new AtomicBoolean(Attachment.open(LAYOUT, name, options, setupOf(initial)));
  }

  get(): boolean {
    return Atomics.load(this.#cell, 0) === 1;
  }

  getAndSet(next: boolean): boolean {
    return Atomics.exchange(this.#cell, 0, bit('next', next)) === 1;
  }

  compareExchange(expected: boolean, next: boolean): boolean {
    return (
      Atomics.compareExchange(this.#cell, 0, bit('expected', expected), bit('next', next)) === 1
    );
  }

  and(operand: boolean): boolean {
    return Atomics.and(this.#cell, 0, bit('operand', operand)) === 1;
  }

  or(operand: boolean): boolean {
    return Atomics.or(this.#cell, 0, bit('operand', operand)) === 1;
  }

  /** `xor(true)` toggles. */
  xor(operand: boolean): boolean {
    return Atomics.xor(this.#cell, 0, bit('operand', operand)) === 1;
  }
}
