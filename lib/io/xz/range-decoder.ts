/** A probability is an 11-bit estimate that the next bit is 0. */
const PROBABILITY_BITS = 11;
const CERTAIN = 1 << PROBABILITY_BITS;
/** Each bit moves its probability by 1/32 of the way towards the value that was seen. */
const ADAPTATION_SHIFT = 5;
/** A step towards this value that is rounded up equals a step towards `CERTAIN` rounded down. */
const ZERO_TARGET = CERTAIN - (1 << ADAPTATION_SHIFT) + 1;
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
   *
   * Most bits are decoded here, and the CPU cannot predict them. So this loop does what `bit` does
   * with masks instead of branches, and with its state in local variables.
   */
  tree(base: number, bits: number, node = 1): number {
    const probabilities = this.#probabilities;
    const leaves = 1 << bits;
    let range = this.#range;
    let code = this.#code;
    while (node < leaves) {
      const probability = probabilities[base + node];
      const bound = Math.imul(range >>> PROBABILITY_BITS, probability);
      const rest = (code - bound) | 0;
      // This is the borrow of the unsigned subtraction, so it is all ones if the bit is 0.
      const zeroMask = ((~code & bound) | (~(code ^ bound) & rest)) >> 31;
      code = (rest + (bound & zeroMask)) | 0;
      range = (bound & zeroMask) | ((range - bound) & ~zeroMask);
      probabilities[base + node] =
        probability - ((probability - (ZERO_TARGET & zeroMask)) >> ADAPTATION_SHIFT);
      node = (node << 1) + zeroMask + 1;
      if (range >>> 24 === 0) {
        range <<= 8;
        code = (code << 8) | this.#input[this.#at++];
      }
    }
    this.#range = range;
    this.#code = code;
    return node - leaves;
  }

  /** Like `tree`, for at most 8 bits of which the lowest comes first. */
  reverseTree(base: number, bits: number): number {
    let value = this.tree(base, bits);
    value = ((value & 0x55) << 1) | ((value >> 1) & 0x55);
    value = ((value & 0x33) << 2) | ((value >> 2) & 0x33);
    return (((value & 0x0f) << 4) | (value >> 4)) >> (8 - bits);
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
