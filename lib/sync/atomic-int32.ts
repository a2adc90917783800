import { checkInt32 } from '../core/arguments.js';
import { Atomic } from './atomic.js';
import { type Handle, type Layout, Region } from './region.js';

const LAYOUT: Layout = { kind: 'AtomicInt32', code: 3, words: 1, sleeps: false };

/**
 * A signed 32-bit integer that threads share. Arithmetic wraps around. As with `Atomics`, `add`,
 * `and`, `or`, `xor`, `min` and `max` return the previous value.
 */
export class AtomicInt32 extends Atomic<number, 'AtomicInt32'> {
  readonly #cell: Int32Array;

  constructor(initial?: number);
  /** @internal */
  constructor(region: Region);
  constructor(initial: number | Region = 0) {
    const region = initial instanceof Region ? initial : Region.create(LAYOUT);
    super(region);
    this.#cell = region.words;
    if (!(initial instanceof Region)) this.#cell[0] = checkInt32('initial', initial);
  }

  static from(handle: Handle<'AtomicInt32'>): AtomicInt32 {
    return new AtomicInt32(Region.attach(LAYOUT, handle));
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
