import { checkInt32 } from '../../core/arguments.js';
import { Attachment, type Handle } from '../shared/attachment.js';
import type { Layout, Setup } from '../shared/header.js';
import type { OpenOptions } from '../shared/named-region.js';
import { Atomic } from './atomic.js';

const LAYOUT: Layout = { kind: 'AtomicInt32', words: 1, waits: false };

function setupOf(initial: number): Setup {
  return { payload: Int32Array.of(checkInt32('initial', initial)) };
}

/**
 * A signed 32-bit integer that threads share. Arithmetic wraps around. As with `Atomics`, `add`,
 * `and`, `or`, `xor`, `min` and `max` return the previous value.
 */
export class AtomicInt32 extends Atomic<number, 'AtomicInt32'> {
  readonly #cell: Int32Array;

  constructor(initial?: number);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source: number | Attachment = 0) {
    super(source instanceof Attachment ? source : Attachment.create(LAYOUT, {}, setupOf(source)));
    this.#cell = this.attachment.region.words;
  }

  static from(handle: Handle<'AtomicInt32'>): AtomicInt32 {
    return new AtomicInt32(Attachment.from(LAYOUT, handle));
  }

  /** `initial` counts only if this call creates it. */
  static open(name: string, initial = 0, options?: OpenOptions): AtomicInt32 {
    return new AtomicInt32(Attachment.open(LAYOUT, name, options, setupOf(initial)));
  }

  get(): number {
    return Atomics.load(this.#cell, 0);
  }

  getAndSet(next: number): number {
    return Atomics.exchange(this.#cell, 0, checkInt32('next', next));
  }

  compareExchange(expected: number, next: number): number {
    return Atomics.compareExchange(
      this.#cell,
      0,
      checkInt32('expected', expected),
      checkInt32('next', next),
    );
  }

  add(operand: number): number {
    return Atomics.add(this.#cell, 0, checkInt32('operand', operand));
  }

  /** Like `add`, but returns the new value. */
  addAndGet(operand: number): number {
    return (this.add(operand) + operand) | 0;
  }

  and(operand: number): number {
    return Atomics.and(this.#cell, 0, checkInt32('operand', operand));
  }

  or(operand: number): number {
    return Atomics.or(this.#cell, 0, checkInt32('operand', operand));
  }

  xor(operand: number): number {
    return Atomics.xor(this.#cell, 0, checkInt32('operand', operand));
  }

  min(operand: number): number {
    return this.getAndAccumulate(checkInt32('operand', operand), Math.min);
  }

  max(operand: number): number {
    return this.getAndAccumulate(checkInt32('operand', operand), Math.max);
  }
}
