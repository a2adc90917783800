/**
 * A map whose keys are never undefined, and come and go quickly. It keeps one entry outside its
 * `Map`, so that a lock with one key in use at a time neither hashes keys nor rebuilds a table.
 */
export class KeyMap<Key, Value> {
  #inlineKey: Key | undefined;
  #inlineValue: Value | undefined;
  /** V8 rebuilds a Map each time that it empties, so an entry that no key can equal stays in it. */
  readonly #others = new Map<Key | undefined, Value | undefined>([[undefined, undefined]]);

  get size(): number {
    return this.#others.size - (this.#inlineKey === undefined ? 1 : 0);
  }

  get(key: Key): Value | undefined {
    if (key === this.#inlineKey) return this.#inlineValue;
    return this.#others.size > 1 ? this.#others.get(key) : undefined;
  }

  /** Adds a key that is not in the map. */
  add(key: Key, value: Value): void {
    // NaN is the one key for which `===` disagrees with a Map.
    if (this.#inlineKey === undefined && !Number.isNaN(key)) {
      this.#inlineKey = key;
      this.#inlineValue = value;
    } else {
      this.#others.set(key, value);
    }
  }

  delete(key: Key): void {
    if (key === this.#inlineKey) this.#inlineKey = this.#inlineValue = undefined;
    else this.#others.delete(key);
  }
}
