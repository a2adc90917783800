import type { Region } from './region.js';

// A bell's word counts its rings, above two flags that say who listens for the next one.
const SLEEPING = 1;
const WATCHING = 2;
const LISTENERS = SLEEPING | WATCHING;

const EVERYBODY = 0x7fffffff;

/** The longest that a blocked thread, or a promise waiter, goes without looking for itself. */
export const SLICE_MS = 20;

/**
 * An event count. A waiter arms the bell, tests its condition once more, and only then listens;
 * whoever changes the condition rings afterwards. So either the waiter sees the change, or the
 * ringer sees the flag. A ring wakes everybody and clears the flags, which is why a waiter that
 * has given up or died can neither swallow a wake-up nor leave anything behind.
 */
export class Bell {
  /** Spares this thread's own watchers a trip through the event loop. */
  onLocalRing: (() => void) | undefined;
  readonly #region: Region;
  readonly #index: number;

  constructor(region: Region, index: number) {
    this.#region = region;
    this.#index = index;
  }

  /** Returns the ticket for `sleep`. */
  armForSleep(): number {
    return Atomics.or(this.#region.words, this.#index, SLEEPING) | SLEEPING;
  }

  /** Returns the ticket for `watch`. */
  armForWatch(): number {
    return Atomics.or(this.#region.words, this.#index, WATCHING) | WATCHING;
  }

  /** Blocks until the bell rings, for one slice at most. */
  sleep(ticket: number, timeoutMs: number): void {
    const { waits, words } = this.#region;
    waits.sleep(words, this.#index, ticket, Math.min(timeoutMs, SLICE_MS));
  }

  /** Resolves when the bell rings. Nothing if it has changed since it was armed. */
  watch(ticket: number): Promise<unknown> | undefined {
    const result = Atomics.waitAsync(this.#region.words, this.#index, ticket);
    return result.async ? result.value : undefined;
  }

  /** Settles this thread's watch. V8 cannot cancel one, so other threads' settle too, harmlessly. */
  unwatch(): void {
    Atomics.notify(this.#region.words, this.#index);
  }

  ring(): void {
    const { waits, words } = this.#region;
    for (let state = Atomics.load(words, this.#index); state & LISTENERS; ) {
      const seen = Atomics.compareExchange(words, this.#index, state, (state | LISTENERS) + 1);
      if (seen === state) {
        if (state & SLEEPING) waits.wake(words, this.#index, EVERYBODY);
        if (state & WATCHING) {
          Atomics.notify(words, this.#index);
          this.onLocalRing?.();
        }
        return;
      }
      state = seen;
    }
  }
}
