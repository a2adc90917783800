import type { Input } from '../input.js';

/** Hands out batches of lines one by one, at a third of the cost of yielding each from a generator. */
export class LineIterator implements AsyncIterableIterator<string> {
  readonly #batches: AsyncGenerator<string[], void>;
  readonly #signal: AbortSignal | undefined;
  readonly #input: Input;
  #hasReturned = false;
  #lines: string[] = [];
  #index = 0;
  #fetching: Promise<unknown> | undefined;

  constructor(
    input: Input,
    batches: AsyncGenerator<string[], void>,
    signal: AbortSignal | undefined,
  ) {
    this.#input = input;
    this.#batches = batches;
    this.#signal = signal;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<string>> {
    if (this.#fetching) return this.#fetching.then(() => this.next());
    if (this.#index < this.#lines.length && !this.#signal?.aborted) {
      return Promise.resolve({ done: false, value: this.#lines[this.#index++] });
    }
    const fetched = this.#fetch();
    const settle = (): void => {
      this.#fetching = undefined;
    };
    this.#fetching = fetched.then(settle, settle);
    return fetched;
  }

  async return(): Promise<IteratorResult<string>> {
    this.#hasReturned = true;
    this.#lines = [];
    // A generator does not clean up before it has started, nor while it waits.
    const ended = this.#batches.return();
    if (this.#fetching) ended.catch(() => {});
    else await ended;
    await this.#input.close();
    return { done: true, value: undefined };
  }

  async #fetch(): Promise<IteratorResult<string>> {
    if (this.#lines.length > 0 && this.#signal?.aborted) {
      this.#lines = [];
      await this.#batches.return();
      throw this.#signal.reason;
    }
    this.#lines = [];
    const batch = await this.#batches.next().catch((error) => {
      if (!this.#hasReturned) throw error;
    });
    if (!batch || batch.done || this.#hasReturned) return { done: true, value: undefined };
    this.#lines = batch.value;
    this.#index = 1;
    return { done: false, value: batch.value[0] };
  }
}
