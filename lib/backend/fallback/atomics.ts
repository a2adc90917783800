import * as scratch from '../../core/halves.js';
import type { CounterArray } from '../kernels.js';

const { asFloat64, asInt64 } = scratch;

export function floatToBits(value: number): bigint {
  asFloat64[0] = value;
  return asInt64[0];
}

export function bitsToFloat(bits: bigint): number {
  asInt64[0] = bits;
  return asFloat64[0];
}

const bitViews = new WeakMap<Float64Array, BigInt64Array>();

/** `Atomics` refuses floats, so it works on their bits. */
function bitsOf(cells: Float64Array): BigInt64Array {
  let bits = bitViews.get(cells);
  if (bits?.length !== cells.length) {
    bits = new BigInt64Array(cells.buffer, cells.byteOffset, cells.length);
    bitViews.set(cells, bits);
  }
  return bits;
}

function update(
  bits: BigInt64Array,
  index: number,
  operand: number,
  combine: (left: number, right: number) => number,
): number {
  // A plain read is only a first guess; the compare-and-swap decides.
  for (let expected = bits[index]; ; ) {
    const previous = bitsToFloat(expected);
    const next = floatToBits(combine(previous, operand));
    const seen = Atomics.compareExchange(bits, index, expected, next);
    if (seen === expected) return previous;
    expected = seen;
  }
}

const sum = (left: number, right: number): number => left + right;

export function addFloat64(cells: Float64Array, index: number, operand: number): number {
  return update(bitsOf(cells), index, operand, sum);
}

export function minFloat64(cells: Float64Array, index: number, operand: number): number {
  return update(bitsOf(cells), index, operand, Math.min);
}

export function maxFloat64(cells: Float64Array, index: number, operand: number): number {
  return update(bitsOf(cells), index, operand, Math.max);
}

export function addCounters(counters: CounterArray, deltas: CounterArray): void {
  if (counters.length === 0) return;
  const bits = counters[Symbol.toStringTag] === 'Float64Array' && bitsOf(counters as Float64Array);
  for (let index = 0; index < counters.length; index++) {
    const delta = deltas[index];
    if (typeof delta === 'bigint') {
      if (delta !== 0n) Atomics.add(counters as BigInt64Array, index, delta);
    } else if (delta !== 0) {
      if (bits) update(bits, index, delta, sum);
      else Atomics.add(counters as Int32Array, index, delta);
    }
  }
}
