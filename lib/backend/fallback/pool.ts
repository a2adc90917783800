import { clear } from './memory.js';

/** Claims a block among the 32 of one bitmap word, or returns -1. */
export function claimInWord(bitmap: Int32Array, index: number): number {
  // A plain read is only a first guess; the compare-and-swap decides.
  let rented = bitmap[index];
  if (rented === -1) rented = Atomics.load(bitmap, index);
  while (rented !== -1) {
    const lowestFree = ~rented & (rented + 1);
    const seen = Atomics.compareExchange(bitmap, index, rented, rented | lowestFree);
    if (seen === rented) return 32 * index + 31 - Math.clz32(lowestFree);
    rented = seen;
  }
  return -1;
}

export function claimBlock(bitmap: Int32Array): number {
  for (let index = 0; index < bitmap.length; index++) {
    const block = claimInWord(bitmap, index);
    if (block >= 0) return block;
  }
  return -1;
}

/** Moves a block's generation on, if it is `generation`. Of several rivals, one succeeds. */
export function advanceGeneration(
  generations: Int32Array,
  index: number,
  generation: number,
): boolean {
  return Atomics.compareExchange(generations, index, generation, generation + 1) === generation;
}

export function releaseBlock(
  bitmap: Int32Array,
  generations: Int32Array,
  index: number,
  generation: number,
  toClear: Uint8Array,
): boolean {
  if (!advanceGeneration(generations, index, generation)) return false;
  clear(toClear);
  Atomics.and(bitmap, index >> 5, ~(1 << (index & 31)));
  return true;
}
