/** Waits for the rare things, by looking at each after every step. */
export class Conditions {
  readonly #waiting = new Set<{ holds(): boolean; wake(): void }>();

  /** Returns what takes it back. */
  watch(holds: () => boolean, wake: () => void): () => void {
    const waiter = { holds, wake };
    if (holds()) wake();
    else this.#waiting.add(waiter);
    return () => void this.#waiting.delete(waiter);
  }

  check(): void {
    for (const waiter of this.#waiting)
      if (waiter.holds() && this.#waiting.delete(waiter)) waiter.wake();
  }
}
