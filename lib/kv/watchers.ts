import type { Clock } from '../core/clock.js';

/** Those that wait for a change under a prefix. A change costs a look-up for each length of prefix. */
export class Watchers {
  readonly #clock: Clock;
  readonly #byLength = new Map<number, Map<string, Set<() => void>>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Resolves at such a change, or after `ms`. */
  wait(prefix: string, ms: number): Promise<void> {
    const byPrefix = this.#byLength.get(prefix.length) ?? new Map<string, Set<() => void>>();
    const wakers = byPrefix.get(prefix) ?? new Set();
    this.#byLength.set(prefix.length, byPrefix.set(prefix, wakers));
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        wakers.delete(wake);
        if (wakers.size === 0) byPrefix.delete(prefix);
        if (byPrefix.size === 0) this.#byLength.delete(prefix.length);
        resolve();
      };
      const cancel = this.#clock.setTimer(wake, ms, true);
      wakers.add(wake);
    });
  }

  notify(key: string): void {
    for (const [length, byPrefix] of this.#byLength)
      for (const wake of byPrefix.get(key.slice(0, length)) ?? []) wake();
  }
}
