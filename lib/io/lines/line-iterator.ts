import type { Input } from '../input.js';

/**
 * Hands out the items of each batch of lines one by one, at a third of the cost of yielding each
 * from a generator. An item is a line, or the whole batch.
 */
export class LineIterator<Item> implements AsyncIterableIterator<Item> {
  readonly #batches: AsyncGenerator<string[], void>;
  readonly #signal: AbortSignal | undefined;
  readonly #input: Input;
  readonly #itemsOf: (lines: string[]) => Item[];
  #hasReturned = false;
  #items: Item[] = [];
  #index = 0;
  #fetching: Promise<unknown> | undefined;

  constructor(
    input: Input,
    batches: AsyncGenerator<string[], void>,
    signal: AbortSignal | undefined,
    itemsOf: (lines: string[]) => Item[],
  ) {
    this.#input = input;
    this.#batches = batches;
    this.#signal = signal;
    this.#itemsOf = itemsOf;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Item>> {
    if (this.#fetching) return this.#fetching.then(() => this.next());
    if (this.#index < this.#items.length && !this.#signal?.aborted) {
      return Promise.resolve({ done: false, value: this.#items[this.#index++] });
    }
    const fetched = this.#fetch();
    const settle = (): void => {
      this.#fetching = undefined;
    };
    this.#fetching = fetched.then(settle, settle);
    return fetched;
  }

  async return(): Promise<IteratorResult<Item>> {
    this.#hasReturned = true;
    this.#items = [];
    // A generator does not clean up before it has started, nor while it waits.
    const ended = this.#batches.return();
    if (this.#fetching) ended.catch(() => {});
    else await ended;
    await this.#input.close();
    return { done: true, value: undefined };
  }

  async #fetch(): Promise<IteratorResult<Item>> {
    if (this.#items.length > 0 && this.#signal?.aborted) {
      this.#items = [];
      await this.#batches.return();
      throw this.#signal.reason;
    }
    this.#items = [];
    const batch = await this.#batches.next().catch((error) => {
      if (!this.#hasReturned) throw error;
    });
    if (!batch || batch.done || this.#hasReturned) return { done: true, value: undefined };
    this.#items = this.#itemsOf(batch.value);
    this.#index = 1;
    return { done: false, value: this.#items[0] };
  }
}
