// Retries a wait operation until it succeeds: by spinning and sleeping for a blocking form, or from
// a queue for a promise form.

import { type Waiter, WaitQueue } from '../../async/queues/wait-queue.js';
import { realNow } from '../../core/real-time.js';
import { attemptBeforeSleep, metLiveOwner } from '../shared/death-notices.js';
import type { Region } from '../shared/region.js';
import { type EventCount, SLICE_MS } from './event-count.js';
import { expire, type WaitOperation } from './wait-operation.js';
import { type Pollable, pollOnDeaths, startPolling, stopPolling } from './wait-poller.js';

/**
 * How many loads to spin for in JavaScript first. A thread on another core often answers sooner
 * than a call into C++ returns.
 */
const INLINE_SPINS = 48;

function spinWhile(
  { waits, words }: Region,
  index: number,
  value: number,
  timeoutMs: number,
): boolean {
  for (let spin = 0; spin < INLINE_SPINS; spin++) {
    if (Atomics.load(words, index) !== value) return true;
  }
  return waits.spinWhile(words, index, value, timeoutMs);
}

class OperationQueue<Result> extends WaitQueue<WaitOperation<Result>, Result> {
  readonly #poll: () => void;

  constructor(poll: () => void) {
    super(poll);
    this.#poll = poll;
  }

  override withdraw(waiter: Waiter<WaitOperation<Result>, Result>, reason: unknown): void {
    const result = waiter.request.withdraw?.(waiter === this.head);
    if (result === undefined) super.withdraw(waiter, reason);
    else this.resolve(waiter, result);
  }

  protected override expire(
    waiter: Waiter<WaitOperation<Result>, Result>,
    timeoutMs: number,
    giveUp: (reason: unknown) => void,
  ): void {
    // After the event loop has been busy, timers run first, although the wake-up may have come long
    // before. So the queue is polled once more before the wait times out.
    this.#poll();
    if (this.has(waiter)) giveUp(waiter.request.timeoutError(timeoutMs));
  }
}

/**
 * One thread's waits on one event count. Promise waits are served in order, and only the first
 * touches shared memory, so any number of them cost one watch.
 */
export class Waiters<Result> implements Pollable {
  readonly #eventCount: EventCount;
  readonly #queue = new OperationQueue<Result>(() => this.poll());
  #cancelWatch: (() => void) | undefined;

  constructor(eventCount: EventCount) {
    this.#eventCount = eventCount;
    eventCount.localWatchers.push(this);
  }

  get isEmpty(): boolean {
    return this.#queue.size === 0;
  }

  /** Spins and sleeps until the operation succeeds or times out. */
  block(operation: WaitOperation<Result>, timeoutMs: number): Result {
    const eventCount = this.#eventCount;
    const { words } = eventCount.region;
    const deadline = timeoutMs === Infinity ? Infinity : realNow() + timeoutMs;
    for (let seen: number | undefined; ; ) {
      const { spinWord } = operation;
      const before = seen;
      seen = Atomics.load(words, spinWord);
      let result = operation.attempt();
      if (result !== undefined) return result;

      const remainingMs = deadline === Infinity ? SLICE_MS : deadline - realNow();
      if (remainingMs <= 0) return expire(operation, timeoutMs, true);
      // After a slice in which nothing happened, spinning is unlikely to pay.
      if (
        seen !== before &&
        spinWord === operation.spinWord &&
        spinWhile(eventCount.region, spinWord, seen, remainingMs)
      ) {
        seen = undefined;
        continue;
      }
      const key = eventCount.prepareSleep();
      result = attemptBeforeSleep(operation);
      if (result !== undefined) return result;
      eventCount.sleep(key, remainingMs);
    }
  }

  /**
   * Queues a promise wait. With a timeout of 0 it returns or throws at once, so call it from an
   * async function.
   */
  wait(
    operation: WaitOperation<Result>,
    timeoutMs: number,
    signal: AbortSignal | undefined,
  ): Result | Promise<Result> {
    const isFirst = this.isEmpty;
    if (timeoutMs === 0) {
      const result = operation.attempt();
      return result === undefined ? expire(operation, 0, isFirst) : result;
    }
    const promise = this.#queue.enqueue(operation, timeoutMs, signal);
    if (isFirst) this.poll();
    return promise;
  }

  /**
   * Completes the queued operations that can succeed now, and watches the event count for the rest.
   */
  poll(): void {
    this.#serve(undefined);
  }

  /** Prepares the watch first, so that a wait that goes on costs one attempt instead of two. */
  pollIdle(): void {
    this.#serve(this.#eventCount.prepareWatch());
  }

  /**
   * Completes the first promise wait with `result`, without an attempt. Returns false if nobody
   * waits.
   */
  resolveFirst(result: Result): boolean {
    const waiter = this.#queue.first();
    if (waiter !== undefined) this.#queue.resolve(waiter, result);
    if (this.isEmpty) this.poll();
    return waiter !== undefined;
  }

  onLocalNotify(): void {
    if (!this.isEmpty) void Promise.resolve().then(() => this.poll());
  }

  /** `key` is that of a watch that has been prepared already. */
  #serve(key: number | undefined): void {
    for (let waiter = this.#queue.first(); waiter !== undefined; waiter = this.#queue.first()) {
      try {
        const { request } = waiter;
        if (request.waitsLocally?.()) {
          startPolling(this);
          return;
        }
        const result = key === undefined ? request.attempt() : attemptBeforeSleep(request);
        if (result !== undefined) {
          this.#queue.resolve(waiter, result);
        } else if (key !== undefined && this.#watch(key)) {
          startPolling(this);
          if (metLiveOwner()) pollOnDeaths();
          return;
        } else {
          key = this.#eventCount.prepareWatch();
        }
      } catch (error) {
        this.#queue.withdraw(waiter, error);
      }
    }
    stopPolling(this);
    this.#cancelWatch?.();
    this.#cancelWatch = undefined;
  }

  /**
   * Starts a watch unless one is pending, since an earlier watch serves as well. Returns false if a
   * notification has come since `key` was taken.
   */
  #watch(key: number): boolean {
    if (this.#cancelWatch !== undefined) return true;
    const cancel = this.#eventCount.watch(key, () => {
      if (this.#cancelWatch !== cancel) return;
      this.#cancelWatch = undefined;
      this.poll();
    });
    this.#cancelWatch = cancel;
    return cancel !== undefined;
  }
}
