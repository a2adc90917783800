import { checkInt64 } from '../core/arguments.js';
import { Atomic } from './atomic.js';
import { type Handle, type Layout, Region } from './region.js';

const LAYOUT: Layout = { kind: 'AtomicBigInt64', code: 4, words: 2, sleeps: false };

/**
 * A signed 64-bit integer that threads share. Arithmetic wraps around. As with `Atomics`, `add`,
 * `and`, `or`, `xor`, `min` and `max` return the previous value.
 */
export class AtomicBigInt64 extends Atomic<bigint, 'AtomicBigInt64'> {
  readonly #cell: BigInt64Array;

  constructor(initial?: bigint);
  /** @internal */
  constructor(region: Region);
  constructor(initial: bigint | Region = 0n) {
    const region = initial instanceof Region ? initial : Region.create(LAYOUT);
    super(region);
    this.#cell = new BigInt64Array(region.words.buffer, region.words.byteOffset, 1);
    if (!(initial instanceof Region)) this.#cell[0] = checkInt64('initial', initial);
  }

  static from(handle: Handle<'AtomicBigInt64'>): AtomicBigInt64 {
    return new AtomicBigInt64(Region.attach(LAYOUT, handle));
  }

  get(): bigint {
    return Atomics.load(this.#cell, 0);
  }

  getAndSet(next: bigint): bigint {
    return Atomics.exchange(this.#cell, 0, checkInt64('next', next));
  }

  compareExchange(expected: bigint, next: bigint): bigint {
    return Atomics.compareExchange(
      this.#cell,
      0,
      checkInt64('expected', expected),
      checkInt64('next', next),
    );
  }

  add(operand: bigint): bigint {
    return Atomics.add(this.#cell, 0, checkInt64('operand', operand));
  }

  /** Like `add`, but returns the new value. */
  addAndGet(operand: bigint): bigint {
    return BigInt.asIntN(64, this.add(operand) + operand);
  }

  and(operand: bigint): bigint {
    return Atomics.and(this.#cell, 0, checkInt64('operand', operand));
  }

  or(operand: bigint): bigint {
    return Atomics.or(this.#cell, 0, checkInt64('operand', operand));
  }

  xor(operand: bigint): bigint {
    return Atomics.xor(this.#cell, 0, checkInt64('operand', operand));
  }

  min(operand: bigint): bigint {
    return this.getAndAccumulate(checkInt64('operand', operand), (a, b) => (a < b ? a : b));
  }

  max(operand: bigint): bigint {
    return this.getAndAccumulate(checkInt64('operand', operand), (a, b) => (a > b ? a : b));
  }
}
