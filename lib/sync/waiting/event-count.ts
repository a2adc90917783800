// The event count on which every wait in shared memory sleeps.

import { metLiveOwner, sleepUnlessDeath } from '../shared/death-notices.js';
import type { Region } from '../shared/region.js';

// The word counts notifications, above two flags that say which kinds of waiter want the next one.
const SLEEPING = 1;
const WATCHING = 2;
const WAITER_FLAGS = SLEEPING | WATCHING;

/**
 * The longest that any waiter goes without testing its condition. Polling finds what nobody
 * notifies, such as a death of which no notice came, and lets a blocked worker be terminated.
 */
export const SLICE_MS = 20;

/**
 * An event count: a condition variable that needs no mutex.
 *
 * A waiter prepares, tests its condition once more, and only then sleeps or watches. A thread that
 * changes the condition notifies afterwards. So either the waiter sees the change or the notifier
 * sees the waiter's flag, and no wake-up is lost.
 *
 * A notification wakes every waiter and clears the flags. A waiter that has given up or died
 * therefore cannot consume a wake-up, and leaves nothing behind.
 */
export class EventCount {
  readonly region: Region;
  /**
   * These hear directly of this thread's own notifications, which spares a trip through the event
   * loop.
   */
  readonly localWatchers: { onLocalNotify(): void }[] = [];
  readonly #words: Int32Array;
  readonly #index: number;

  constructor(region: Region, index: number) {
    this.region = region;
    this.#words = region.words;
    this.#index = index;
  }

  /** Announces a blocking waiter, and returns the key to pass to `sleep`. */
  prepareSleep(): number {
    return Atomics.or(this.#words, this.#index, SLEEPING) | SLEEPING;
  }

  /** Announces a promise waiter, and returns the key to pass to `watch`. */
  prepareWatch(): number {
    return Atomics.or(this.#words, this.#index, WATCHING) | WATCHING;
  }

  /**
   * Blocks until the next notification, for one slice at most. Call it after `attemptBeforeSleep`:
   * if that met a live owner, the notice of a death also ends the sleep.
   */
  sleep(key: number, timeoutMs: number): void {
    const { region } = this;
    const sliceMs = Math.min(timeoutMs, SLICE_MS);
    if (metLiveOwner() && region.sleepsNatively)
      sleepUnlessDeath(this.#words, this.#index, key, sliceMs);
    else region.waits.sleep(this.#words, this.#index, key, sliceMs);
  }

  /** Has the waiters notified if this thread ends. Only one event count of an object can ask. */
  notifyOnExit(): void {
    this.region.scope.notifyOnExit(this.#words, this.#index);
  }

  /** Calls `onNotify` at the next notification. Returns what `Scope.watch` returns. */
  watch(key: number, onNotify: () => void): (() => void) | undefined {
    return this.region.scope.watch(this.#words, this.#index, key, onNotify);
  }

  /** Wakes every waiter. With none, it costs one atomic load. */
  notifyAll(): void {
    if (Atomics.load(this.#words, this.#index) & WAITER_FLAGS) this.#wakeWaiters();
  }

  #wakeWaiters(): void {
    const words = this.#words;
    let state: number;
    do {
      state = Atomics.load(words, this.#index);
      if (!(state & WAITER_FLAGS)) return;
    } while (
      Atomics.compareExchange(words, this.#index, state, (state | WAITER_FLAGS) + 1) !== state
    );

    if (state & SLEEPING) this.region.waits.wakeAll(words, this.#index, state);
    if (state & WATCHING) {
      this.region.scope.wakeWatchers(words, this.#index, state);
      for (const watcher of this.localWatchers) watcher.onLocalNotify();
    }
  }
}
