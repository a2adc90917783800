import { checkBoolean } from '../core/arguments.js';
import { Atomic } from './atomic.js';
import { type Handle, type Layout, Region } from './region.js';

const LAYOUT: Layout = { kind: 'AtomicBoolean', code: 6, words: 1, sleeps: false };

function bit(name: string, value: boolean): number {
  return checkBoolean(name, value) ? 1 : 0;
}

/** A flag that threads share. `and`, `or` and `xor` return the previous value. */
export class AtomicBoolean extends Atomic<boolean, 'AtomicBoolean'> {
  readonly #cell: Int32Array;

  constructor(initial?: boolean);
  /** @internal */
  constructor(region: Region);
  constructor(initial: boolean | Region = false) {
    const region = initial instanceof Region ? initial : Region.create(LAYOUT);
    super(region);
    this.#cell = region.words;
    if (!(initial instanceof Region)) this.#cell[0] = bit('initial', initial);
  }

  static from(handle: Handle<'AtomicBoolean'>): AtomicBoolean {
    return new AtomicBoolean(Region.attach(LAYOUT, handle));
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
