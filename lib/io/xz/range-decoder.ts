/** A probability is an 11-bit estimate that the next bit is 0. */
const PROBABILITY_BITS = 11;
const CERTAIN = 1 << PROBABILITY_BITS;
/** Each bit moves its probability by 1/32 of the way towards the value that was seen. */
const ADAPTATION_SHIFT = 5;
const FIRST_BYTES = 5;

/**
 * LZMA's binary range decoder, with the adaptive probabilities that it decodes by.
 *
 * The range and the code are unsigned 32-bit numbers. They are stored as signed ones, which V8 keeps
 * without allocating. Past the end of its input the decoder reads zeros, and `isFinished` then fails.
 */
export class RangeDecoder {
  readonly #probabilities: Uint16Array;
  #input: Uint8Array = new Uint8Array(0);
  #at = 0;
  #range = 0;
  #code = 0;

  constructor(probabilityCount: number) {
    this.#probabilities = new Uint16Array(probabilityCount);
  }

  /** Whether the input ended exactly here, in the way that an encoder ends it. */
  get isFinished(): boolean {
    return this.#input[0] === 0 && this.#at === this.#input.length && this.#code === 0;
  }

  /** Makes 0 and 1 equally likely in the first `count` probabilities. */
  resetProbabilities(count: number): void {
    this.#probabilities.fill(CERTAIN / 2, 0, count);
  }

  start(input: Uint8Array): void {
    this.#input = input;
    this.#at = FIRST_BYTES;
    this.#range = -1;
    this.#code = (input[1] << 24) | (input[2] << 16) | (input[3] << 8) | input[4];
  }

  /** Decodes one bit by the probability at `index`. */
  bit(index: number): number {
    const probabilities = this.#probabilities;
    const probability = probabilities[index];
    const bound = Math.imul(this.#range >>> PROBABILITY_BITS, probability);
    let bit = 0;
    if (this.#code >>> 0 < bound >>> 0) {
      this.#range = bound;
      probabilities[index] = probability + ((CERTAIN - probability) >> ADAPTATION_SHIFT);
    } else {
      this.#range = (this.#range - bound) | 0;
      this.#code = (this.#code - bound) | 0;
      probabilities[index] = probability - (probability >> ADAPTATION_SHIFT);
      bit = 1;
    }
    this.#normalize();
    return bit;
  }

  /**
   * Decodes a number of `bits` bits, highest first, by the binary tree of probabilities at `base`.
   * `node` is a 1 followed by the bits that are known already.
   */
  tree(base: number, bits: number, node = 1): number {
    const leaves = 1 << bits;
    while (node < leaves) node = (node << 1) | this.bit(base + node);
    return node - leaves;
  }

  /** Like `tree`, but the lowest bit comes first. */
  reverseTree(base: number, bits: number): number {
    let value = 0;
    for (let index = 0, node = 1; index < bits; index++) {
      const bit = this.bit(base + node);
      node = (node << 1) | bit;
      value |= bit << index;
    }
    return value;
  }

  /** Decodes bits that have no probability, highest first. */
  directBits(bits: number): number {
    let value = 0;
    for (let index = 0; index < bits; index++) {
      this.#range >>>= 1;
      const rest = (this.#code - this.#range) | 0;
      // The code is below twice the halved range, so the sign of the difference is the bit.
      const zeroMask = rest >> 31;
      this.#code = (rest + (this.#range & zeroMask)) | 0;
      value = (value << 1) + zeroMask + 1;
      this.#normalize();
    }
    return value;
  }

  #normalize(): void {
    if (this.#range >>> 24 !== 0) return;
    this.#range <<= 8;
    this.#code = (this.#code << 8) | this.#input[this.#at++];
  }
}
