/** Callbacks that wait for the same thing, in order. */
export class Wakers {
  #callbacks = new Set<() => void>();

  get size(): number {
    return this.#callbacks.size;
  }

  /** Returns what takes it back. */
  add(callback: () => void): () => void {
    const callbacks = this.#callbacks.add(callback);
    return () => void callbacks.delete(callback);
  }

  wakeFirst(): void {
    for (const callback of this.#callbacks) {
      this.#callbacks.delete(callback);
      callback();
      return;
    }
  }

  wakeAll(): void {
    if (this.#callbacks.size === 0) return;
    const callbacks = this.#callbacks;
    this.#callbacks = new Set();
    for (const callback of callbacks) callback();
  }
}
