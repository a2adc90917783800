// LZMA's packets: a literal byte, a match at a new distance, or a match at one of the last four
// distances (a "rep"). The names are those of the LZMA specification.

import type { Dictionary } from './dictionary.js';
import { RangeDecoder } from './range-decoder.js';

/** The state sums up the last few packets. Below `LITERAL_STATES`, the last one was a literal. */
const STATES = 12;
const LITERAL_STATES = 7;
const POSITION_STATES = 16;
/** LZMA2 allows this many bits for `pb`, and for `lc` and `lp` together. */
const MAX_CONTEXT_BITS = 4;
const MIN_MATCH_LENGTH = 2;
/** From this distance slot on, only the lowest four bits of a distance have probabilities. */
const FIRST_ALIGNED_SLOT = 14;
/** Below this, a loop beats a call of `copyWithin`. */
const LOOP_BYTES = 32;

// Where each part starts within the probabilities of a length.
const LENGTH_LOW = 2;
const LENGTH_MIDDLE = LENGTH_LOW + 8 * POSITION_STATES;
const LENGTH_HIGH = LENGTH_MIDDLE + 8 * POSITION_STATES;
const LENGTH_SIZE = LENGTH_HIGH + 256;
/** A literal has a plain tree, and a tree for each value of the bit that the last match predicts. */
const LITERAL_SIZE = 3 * 256;

// Where each group of probabilities starts.
const IS_MATCH = 0;
const IS_REP = IS_MATCH + STATES * POSITION_STATES;
const IS_REP_G0 = IS_REP + STATES;
const IS_REP_G1 = IS_REP_G0 + STATES;
const IS_REP_G2 = IS_REP_G1 + STATES;
const IS_REP0_LONG = IS_REP_G2 + STATES;
const DISTANCE_SLOT = IS_REP0_LONG + STATES * POSITION_STATES;
const DISTANCE_SPECIAL = DISTANCE_SLOT + 4 * 64;
const DISTANCE_ALIGN = DISTANCE_SPECIAL + 128;
const MATCH_LENGTH = DISTANCE_ALIGN + 16;
const REP_LENGTH = MATCH_LENGTH + LENGTH_SIZE;
const LITERAL = REP_LENGTH + LENGTH_SIZE;

/** Decodes the compressed chunks of one LZMA2 stream, and keeps the model between them. */
export class LzmaDecoder {
  readonly #coder = new RangeDecoder(LITERAL + (LITERAL_SIZE << MAX_CONTEXT_BITS));
  #lc = 0;
  #lp = 0;
  #pb = 0;
  #state = 0;
  /** The last four distances, newest first. Each is one less than the number of bytes back. */
  readonly #reps = new Int32Array(4);

  /** Takes the byte that packs `lc`, `lp` and `pb`, and returns whether it is valid. */
  setProperties(byte: number): boolean {
    this.#lc = byte % 9;
    this.#lp = Math.floor(byte / 9) % 5;
    this.#pb = Math.floor(byte / 45);
    return this.#lc + this.#lp <= MAX_CONTEXT_BITS && this.#pb <= MAX_CONTEXT_BITS;
  }

  resetState(): void {
    this.#coder.resetProbabilities(LITERAL + (LITERAL_SIZE << (this.#lc + this.#lp)));
    this.#state = 0;
    this.#reps.fill(0);
  }

  /**
   * Adds `length` bytes to `dictionary`, which must have room for them. Returns whether `input` is a
   * valid encoding of exactly that many.
   */
  decode(input: Uint8Array, dictionary: Dictionary, length: number): boolean {
    const coder = this.#coder;
    const reps = this.#reps;
    const { bytes, start, size } = dictionary;
    const end = dictionary.end + length;
    const lc = this.#lc;
    const literalMask = (1 << this.#lp) - 1;
    const positionMask = (1 << this.#pb) - 1;
    let at = dictionary.end;
    let state = this.#state;
    coder.start(input);
    while (at < end) {
      const position = at - start;
      const positionState = position & positionMask;
      if (coder.bit(IS_MATCH + state * POSITION_STATES + positionState) === 0) {
        const previous = position > 0 ? bytes[at - 1] : 0;
        const context = ((position & literalMask) << lc) + (previous >> (8 - lc));
        const base = LITERAL + LITERAL_SIZE * context;
        bytes[at] =
          state < LITERAL_STATES
            ? coder.tree(base, 8)
            : this.#readMatchedLiteral(base, bytes[at - reps[0] - 1]);
        at++;
        state = state < 4 ? 0 : state - (state < 10 ? 3 : 6);
        continue;
      }

      let count: number;
      if (coder.bit(IS_REP + state) === 0) {
        count = this.#readLength(MATCH_LENGTH, positionState);
        this.#promote(this.#readDistance(count), 3);
        state = state < LITERAL_STATES ? 7 : 10;
      } else {
        count = this.#readRep(state, positionState);
        if (state >= LITERAL_STATES) state = 11;
        else state = count === 1 ? 9 : 8;
      }
      const distance = reps[0];
      if (distance < 0 || distance >= position || distance >= size || count > end - at)
        return false;
      let from = at - distance - 1;
      if (count >= LOOP_BYTES && count <= distance) {
        bytes.copyWithin(at, from, from + count);
        at += count;
      } else for (const stop = at + count; at < stop; ) bytes[at++] = bytes[from++];
    }
    this.#state = state;
    dictionary.end = end;
    return coder.isFinished;
  }

  /** After a match, the byte that would have continued it predicts each bit until one differs. */
  #readMatchedLiteral(base: number, predicted: number): number {
    const coder = this.#coder;
    let node = 1;
    for (let shift = 7; shift >= 0; shift--) {
      const predictedBit = (predicted >> shift) & 1;
      const bit = coder.bit(base + ((1 + predictedBit) << 8) + node);
      node = (node << 1) | bit;
      if (bit !== predictedBit) break;
    }
    return coder.tree(base, 8, node);
  }

  #readLength(base: number, positionState: number): number {
    const coder = this.#coder;
    if (coder.bit(base) === 0)
      return MIN_MATCH_LENGTH + coder.tree(base + LENGTH_LOW + 8 * positionState, 3);
    if (coder.bit(base + 1) === 0)
      return MIN_MATCH_LENGTH + 8 + coder.tree(base + LENGTH_MIDDLE + 8 * positionState, 3);
    return MIN_MATCH_LENGTH + 16 + coder.tree(base + LENGTH_HIGH, 8);
  }

  /** A slot gives the two highest bits of a distance and their place. From 2 GiB on it is negative. */
  #readDistance(length: number): number {
    const coder = this.#coder;
    const slot = coder.tree(DISTANCE_SLOT + 64 * Math.min(length - MIN_MATCH_LENGTH, 3), 6);
    if (slot < 4) return slot;
    const lowBits = (slot >> 1) - 1;
    const high = (2 | (slot & 1)) << lowBits;
    if (slot < FIRST_ALIGNED_SLOT)
      return high | coder.reverseTree(DISTANCE_SPECIAL + high - slot, lowBits);
    return high | (coder.directBits(lowBits - 4) << 4) | coder.reverseTree(DISTANCE_ALIGN, 4);
  }

  /** Makes the chosen distance the newest, and returns the length of the match. */
  #readRep(state: number, positionState: number): number {
    const coder = this.#coder;
    if (coder.bit(IS_REP_G0 + state) === 1) {
      const index = coder.bit(IS_REP_G1 + state) === 0 ? 1 : 2 + coder.bit(IS_REP_G2 + state);
      this.#promote(this.#reps[index], index);
    } else if (coder.bit(IS_REP0_LONG + state * POSITION_STATES + positionState) === 0) return 1;
    return this.#readLength(REP_LENGTH, positionState);
  }

  /** Puts `distance` first among the last distances, and drops the entry at `index`. */
  #promote(distance: number, index: number): void {
    const reps = this.#reps;
    for (let at = index; at > 0; at--) reps[at] = reps[at - 1];
    reps[0] = distance;
  }
}
