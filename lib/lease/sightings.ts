import type { Clock } from '../core/clock.js';
import type { LeaseStore } from './store.js';

/** Forgetting a sighting only makes the next contender wait longer. */
const MAX_SIGHTINGS = 10_000;

/**
 * When this process first saw each name at its present version. A version that has stood for a whole
 * time to live on this process's clock has expired, whatever any wall clock says.
 */
export class Sightings {
  static readonly #all = new WeakMap<LeaseStore, WeakMap<Clock, Sightings>>();
  readonly #seen = new Map<string, { version: bigint; at: number }>();

  /** Shared, so that short waits through short-lived objects add up. */
  static of(store: LeaseStore, clock: Clock): Sightings {
    const byClock = Sightings.#all.get(store) ?? new WeakMap();
    const sightings = byClock.get(clock) ?? new Sightings();
    Sightings.#all.set(store, byClock.set(clock, sightings));
    return sightings;
  }

  /** `now` is after the answer came. Returns for how long the version is known to have stood. */
  ageOf(name: string, version: bigint, now: number): number {
    const known = this.#seen.get(name);
    if (known?.version === version) return now - known.at;
    this.#seen.delete(name);
    this.#seen.set(name, { version, at: now });
    if (this.#seen.size > MAX_SIGHTINGS)
      this.#seen.delete(this.#seen.keys().next().value as string);
    return 0;
  }
}
