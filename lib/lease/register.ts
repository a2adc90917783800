import { checkFunction } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';
import type { Clock } from './clock.js';
import type { LeaseSettings } from './options.js';
import { decodeRecord, type LeaseRecord } from './record.js';
import { pause, withinLimits } from './scope.js';
import { Sightings } from './sightings.js';
import { checkLeaseName, type LeaseStore, unavailable } from './store.js';

export interface Reading<Metadata> extends LeaseRecord<Metadata> {
  readonly version: bigint;
  /** How much longer the holder may believe in its lease. 0 if there is none, or it has expired. */
  readonly busyMs: number;
}

const REQUEST_TIMEOUT_MS = 5000;
const MIN_POLL_MS = 10;
const MAX_POLL_MS = 500;

/** One name in one store: bounded calls, coded errors, and the judgement of expiry. */
export class Register<Metadata> {
  readonly name: string;
  readonly #store: LeaseStore;
  readonly #clock: Clock;
  readonly #ttl: number;
  readonly #sightings: Sightings;

  constructor(store: LeaseStore, name: string, { clock, ttl }: LeaseSettings) {
    checkFunction('store.get', store?.get);
    checkFunction('store.compareAndSet', store.compareAndSet);
    this.name = checkLeaseName(name);
    this.#store = store;
    this.#clock = clock;
    this.#ttl = ttl;
    this.#sightings = Sightings.of(store, clock);
  }

  async read(signal: AbortSignal | undefined): Promise<Reading<Metadata>> {
    const stored = await this.#call(signal, (inner) =>
      this.#store.get(this.name, { signal: inner }),
    );
    if (stored === undefined) return { version: 0n, busyMs: 0 };
    const { version, value, ageMs = 0 } = stored;
    const { holder, metadata } = decodeRecord<Metadata>(this.name, value);
    if (holder === undefined) return { version, metadata, busyMs: 0 };
    const age = Math.max(ageMs, this.#sightings.ageOf(this.name, version, this.#clock.now()));
    return { version, holder, metadata, busyMs: Math.max(0, holder.ttl - age) };
  }

  /** After a rejection, the write may have happened, or may still. */
  write(
    expected: bigint,
    value: string,
    signal: AbortSignal | undefined,
  ): Promise<bigint | undefined> {
    return this.#call(signal, (inner) =>
      this.#store.compareAndSet(this.name, expected, value, { signal: inner }),
    );
  }

  /** Waits until it is worth reading again. `round` counts the waits so far. */
  awaitChange(
    { version, busyMs }: Reading<Metadata>,
    round: number,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const limitMs = Math.min(busyMs || this.#ttl, this.#ttl);
    const watch = async (inner: AbortSignal): Promise<void> => {
      if (this.#store.watch === undefined) return this.backOff(round, inner);
      // While the watch is broken, this is polling.
      return this.#store
        .watch(this.name, version, { signal: inner })
        .catch(() => this.backOff(round, inner));
    };
    return pause(this.#clock, limitMs, signal, watch);
  }

  /** Randomised, so that contenders do not move in step. */
  backOff(round: number, signal: AbortSignal | undefined): Promise<void> {
    const ms = Math.min(MIN_POLL_MS * 1.5 ** round, MAX_POLL_MS, this.#ttl / 4);
    return pause(this.#clock, ms * (0.5 + Math.random() / 2), signal);
  }

  #call<T>(signal: AbortSignal | undefined, call: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const onTimeout = (): Error =>
      unavailable('The lease store', `no answer in ${REQUEST_TIMEOUT_MS} ms`);
    return withinLimits(
      this.#clock,
      { signal, timeoutMs: REQUEST_TIMEOUT_MS, onTimeout },
      async (inner) => {
        try {
          return await call(inner);
        } catch (error) {
          throw error instanceof LatchworkError ? error : unavailable('The lease store', error);
        }
      },
    );
  }
}
