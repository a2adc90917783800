import { feed, type HashData, type Step } from './data.js';

/** A hash that is computed piece by piece. Each string is encoded by itself. */
export interface Hasher<Digest> {
  update(data: HashData): this;
  /** The hash of everything so far. More may follow. */
  digest(): Digest;
  /** Goes back to the start value. */
  reset(): this;
}

export abstract class Hasher32 implements Hasher<number> {
  readonly #step: Step<number>;
  readonly #start: number;
  #state: number;

  protected constructor(step: Step<number>, start: number) {
    this.#step = step;
    this.#start = start;
    this.#state = start;
  }

  update(data: HashData): this {
    this.#state = feed(this.#step, data, this.#state);
    return this;
  }

  digest(): number {
    return this.#state >>> 0;
  }

  reset(): this {
    this.#state = this.#start;
    return this;
  }
}
