// The mutex algorithm: one compare-and-swap to lock, and a futex-style slow path with barging and
// eventual fairness. The states of the lock word are listed in backend/lock-word.ts.

import * as lockWord from '../../backend/lock-word.js';
import { realNow } from '../../core/real-time.js';
import { attemptBeforeSleep, lockMutexUnlessDeath } from '../shared/death-notices.js';
import type { Region } from '../shared/region.js';
import { Contender, FAIRNESS_WORDS, STARVATION_MS } from '../waiting/contender.js';
import { EventCount, SLICE_MS } from '../waiting/event-count.js';

const { OWNER_SHIFT, RESERVED, SLEEPERS, WATCHED } = lockWord;

// A mutex takes the first words of its region.
export const LOCK = 0;
const EVENT_COUNT = 1;
const FAIRNESS = 2;
export const MUTEX_WORDS: number = FAIRNESS + FAIRNESS_WORDS;

/** A claim lasts two slices, because a waiter wakes to renew it only once in each slice. */
export const CLAIM_LEASE_MS: number = 2 * SLICE_MS;

/** One thread's side of a mutex in shared memory. */
export class RawMutex {
  readonly eventCount: EventCount;
  /** Is told of the next `unlock` by this thread, whether or not a flag asks for that. */
  unlockListener: { onLocalNotify(): void } | undefined = undefined;
  readonly #region: Region;
  readonly #words: Int32Array;
  /** This thread's id, as it appears in the lock word. */
  readonly #self: number;
  readonly #blockingContender: Contender;
  readonly #barger: Contender;
  #wasAbandoned = false;

  constructor(region: Region) {
    this.eventCount = new EventCount(region, EVENT_COUNT);
    this.eventCount.notifyOnExit();
    this.#region = region;
    this.#words = region.words;
    this.#self = region.scope.self << OWNER_SHIFT;
    this.#blockingContender = this.newContender(true);
    this.#barger = this.newContender(false);
  }

  /** The holder's id, or 0. */
  get owner(): number {
    return Atomics.load(this.#words, LOCK) >> OWNER_SHIFT;
  }

  get isHeldHere(): boolean {
    return this.owner === this.#region.scope.self;
  }

  /**
   * Whether this thread has the lock and no waiter has set a flag. The read is a plain one, so the
   * answer may be slightly out of date.
   */
  get isUncontended(): boolean {
    return this.#words[LOCK] === this.#self;
  }

  newContender(blocks: boolean): Contender {
    return new Contender(this.#region, FAIRNESS, CLAIM_LEASE_MS, blocks);
  }

  /**
   * Returns whether the lock was taken from a dead holder, and clears that record. Call it after
   * every way of locking except `lockFast`.
   */
  takeAbandoned(): boolean {
    const abandoned = this.#wasAbandoned;
    this.#wasAbandoned = false;
    return abandoned;
  }

  /** Succeeds if the lock is free and nobody waits. */
  lockFast(): boolean {
    return Atomics.compareExchange(this.#words, LOCK, 0, this.#self) === 0;
  }

  unlock(): void {
    const state = Atomics.sub(this.#words, LOCK, this.#self);
    if (state !== this.#self) this.#wakeWaiters(state);
    if (this.unlockListener !== undefined) this.#tellListener(this.unlockListener);
  }

  /** Succeeds if the lock has no live holder, and is not being kept for an older waiter. */
  tryLock(contender: Contender = this.#barger): boolean {
    for (;;) {
      const state = Atomics.load(this.#words, LOCK);
      if (!this.#arbitrate(contender, state)) return false;
      if (this.#take(state)) return true;
    }
  }

  /** Blocks until it has the lock (true) or the time is up. `spins` keeps it from sleeping. */
  lockSync(timeoutMs: number, spins = false): boolean {
    if (timeoutMs === 0) return this.tryLock(this.#blockingContender);
    // Most waits end within this first slice, and so never pay for reading a clock.
    const firstSliceMs = Math.min(timeoutMs, STARVATION_MS);
    if (this.#wait(firstSliceMs, spins)) return true;

    const contender = this.#blockingContender;
    const start = realNow() - firstSliceMs;
    contender.drawTicket(firstSliceMs);
    const operation = { attempt: (): boolean => this.attempt(contender) };
    try {
      for (;;) {
        const key = contender.isOldestWaiter && !spins ? this.eventCount.prepareSleep() : undefined;
        if (attemptBeforeSleep(operation)) return true;
        const waitedMs = realNow() - start;
        if (waitedMs >= timeoutMs) return false;
        const sliceMs = Math.min(timeoutMs - waitedMs, waitedMs, SLICE_MS);
        // The kernels never take a reserved lock, so the oldest waiter, for whom it is reserved,
        // sleeps on the event count instead.
        if (spins) {
          if (this.#wait(contender.isOldestWaiter ? 0 : sliceMs, true)) return true;
        } else if (!contender.isOldestWaiter) {
          if (this.#waitUnlessDeath(sliceMs)) return true;
        } else if (key !== undefined) {
          this.eventCount.sleep(key, sliceMs);
        }
      }
    } finally {
      this.withdraw(contender);
    }
  }

  /**
   * Makes one step of a wait: takes the lock, or sets WATCHED so that its release notifies the
   * event count. A waiter that stops without the lock must call `withdraw`.
   */
  attempt(contender: Contender): boolean {
    for (;;) {
      const state = Atomics.load(this.#words, LOCK);
      if (this.#arbitrate(contender, state)) {
        if (!this.#take(state)) continue;
        contender.withdraw();
        return true;
      }
      const reserved = contender.contend(1) ? RESERVED : 0;
      if (this.#replace(state, state | WATCHED | reserved)) return false;
    }
  }

  /** Ends a wait, and cancels the reservation if the lock was reserved for this waiter. */
  withdraw(contender: Contender): void {
    if (contender.withdraw() && Atomics.and(this.#words, LOCK, ~RESERVED) >> OWNER_SHIFT === 0) {
      // The lock was being kept for this waiter, so its release woke nobody else.
      this.#wakeWaiters(0);
    }
  }

  /**
   * Decides whether `contender` may take the lock in `state`, and clears a claim that has lapsed.
   */
  #arbitrate(contender: Contender, state: number): boolean {
    const owner = state >> OWNER_SHIFT;
    if (owner !== 0 && !this.#region.scope.isDead(owner)) return false;
    return !(state & RESERVED) || contender.resolveOlderClaim() === 0;
  }

  /**
   * Several threads may see the same dead holder in `state`. Only one compare-and-swap succeeds, so
   * exactly one guard reports the abandonment.
   */
  #take(state: number): boolean {
    if (!this.#replace(state, this.#self | (state & (SLEEPERS | WATCHED)))) return false;
    this.#wasAbandoned = state >> OWNER_SHIFT !== 0;
    return true;
  }

  /**
   * Wakes the waiters that the flags announce. Another thread may have the lock by now, which is
   * harmless: a waiter that is woken in vain sets its flag again.
   */
  #wakeWaiters(released: number): void {
    const cleared = released & RESERVED ? WATCHED : WATCHED | SLEEPERS;
    const waiterFlags = Atomics.and(this.#words, LOCK, ~cleared) & cleared;
    if (waiterFlags & SLEEPERS) this.#region.waits.wakeOne(this.#words, LOCK);
    if (waiterFlags & WATCHED) this.eventCount.notifyAll();
  }

  #tellListener(listener: { onLocalNotify(): void }): void {
    this.unlockListener = undefined;
    listener.onLocalNotify();
  }

  #replace(expected: number, next: number): boolean {
    return Atomics.compareExchange(this.#words, LOCK, expected, next) === expected;
  }

  #waitUnlessDeath(timeoutMs: number): boolean {
    return this.#region.sleepsNatively
      ? lockMutexUnlessDeath(this.#words, LOCK, this.#self, timeoutMs)
      : this.#wait(timeoutMs, false);
  }

  #wait(timeoutMs: number, spins: boolean): boolean {
    const { waits } = this.#region;
    return spins
      ? waits.lockSpinLock(this.#words, LOCK, this.#self, timeoutMs)
      : waits.lockMutex(this.#words, LOCK, this.#self, timeoutMs);
  }
}
