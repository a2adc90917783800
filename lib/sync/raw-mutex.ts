import { FLAGS, OWNER_SHIFT, RESERVED, SLEEPERS, WATCHED } from '../backend/lock-word.js';
import { Bell, SLICE_MS } from './bell.js';
import type { Region } from './region.js';

// Words, from the mutex's first.
const LOCK = 0;
/** The ticket of the waiter that the lock is reserved for, or 0. */
const HEIR = 1;
/** The last ticket given out. Tickets are odd, and wrap. */
const TICKETS = 2;
const BELL = 3;
export const MUTEX_WORDS = 4;

/** How long a waiter lets others overtake it. */
const PATIENCE_MS = 4;
/** How long a free lock is kept for an heir, which may be busy or dead. */
const GRACE_MS = 15;

/**
 * One thread's side of a mutex in shared memory.
 *
 * Whoever comes first takes a free lock, because handing it to a sleeper would idle it for a
 * context switch each time. To keep that from starving anybody, a waiter that runs out of patience
 * draws a ticket, the oldest ticket is the heir, and the next release keeps the lock for it.
 */
export class RawMutex {
  readonly bell: Bell;
  readonly #region: Region;
  readonly #words: Int32Array;
  readonly #first: number;
  /** This thread's id, as it appears in the lock word. */
  readonly #self: number;
  #waitingSince: number | undefined;
  #ticket = 0;
  #idleHeir = 0;
  #idleSince = 0;

  constructor(region: Region, first: number) {
    this.bell = new Bell(region, first + BELL);
    this.#region = region;
    this.#words = region.words;
    this.#first = first;
    this.#self = region.self << OWNER_SHIFT;
  }

  /** The holder's id, or 0. */
  get owner(): number {
    return Atomics.load(this.#words, this.#first + LOCK) >> OWNER_SHIFT;
  }

  get isHeldHere(): boolean {
    return this.owner === this.#region.self;
  }

  /** Succeeds if the lock is free and nobody waits. */
  lockFast(): boolean {
    return Atomics.compareExchange(this.#words, this.#first + LOCK, 0, this.#self) === 0;
  }

  unlock(): void {
    const state = Atomics.sub(this.#words, this.#first + LOCK, this.#self);
    if (state !== this.#self) this.#announceUnlock(state);
  }

  /** Succeeds if the lock is free, even if it is reserved. */
  tryLock(): boolean {
    for (;;) {
      const state = Atomics.load(this.#words, this.#first + LOCK);
      if (state >> OWNER_SHIFT !== 0) return false;
      if (this.#replace(state, state | this.#self)) return true;
    }
  }

  /** Blocks until it has the lock (true) or the time is up. `spins` keeps it from sleeping. */
  lockSync(timeoutMs: number, spins: boolean): boolean {
    // Most waits end here, before anybody has looked at a clock.
    const firstSliceMs = Math.min(timeoutMs, PATIENCE_MS);
    if (this.#wait(firstSliceMs, spins)) return true;

    const start = performance.now() - firstSliceMs;
    this.#waitingSince ??= start;
    try {
      for (;;) {
        const ticket = this.#isHeir() ? this.bell.armForSleep() : undefined;
        if (this.attempt()) return true;
        const waitedMs = performance.now() - start;
        if (waitedMs >= timeoutMs) return false;
        const sliceMs = Math.min(timeoutMs - waitedMs, waitedMs, SLICE_MS);
        if (!this.#isHeir()) {
          if (this.#wait(sliceMs, spins)) return true;
        } else if (spins) {
          if (this.#wait(0, spins)) return true;
        } else if (ticket !== undefined) {
          this.bell.sleep(ticket, sliceMs);
        }
      }
    } finally {
      this.withdraw();
    }
  }

  /**
   * One step of a wait: takes the lock, or sees to it that its release rings the bell. A waiter
   * that stops without the lock must call `withdraw`.
   */
  attempt(): boolean {
    for (;;) {
      const state = Atomics.load(this.#words, this.#first + LOCK);
      if (state >> OWNER_SHIFT === 0 && (!(state & RESERVED) || this.#mayTakeReserved())) {
        if (!this.#replace(state, (state & FLAGS & ~RESERVED) | this.#self)) continue;
        this.withdraw();
        return true;
      }
      const reserved = this.#contendForTurn() ? RESERVED : 0;
      if (this.#replace(state, state | WATCHED | reserved)) return false;
    }
  }

  withdraw(): void {
    const ticket = this.#ticket;
    this.#waitingSince = undefined;
    this.#ticket = 0;
    if (ticket === 0) return;
    if (Atomics.compareExchange(this.#words, this.#first + HEIR, ticket, 0) !== ticket) return;
    if (Atomics.and(this.#words, this.#first + LOCK, ~RESERVED) >> OWNER_SHIFT === 0) {
      // The lock was being kept for this thread, so its release woke nobody else.
      this.#wakeSleeper();
      this.bell.ring();
    }
  }

  /** Another thread may have the lock by now. Whoever is woken for nothing sets its flag again. */
  #announceUnlock(released: number): void {
    const cleared = released & RESERVED ? WATCHED : WATCHED | SLEEPERS;
    const listeners = Atomics.and(this.#words, this.#first + LOCK, ~cleared) & cleared;
    if (listeners & SLEEPERS) this.#wakeSleeper();
    if (listeners & WATCHED) this.bell.ring();
  }

  #replace(expected: number, next: number): boolean {
    return Atomics.compareExchange(this.#words, this.#first + LOCK, expected, next) === expected;
  }

  #wait(timeoutMs: number, spins: boolean): boolean {
    const { waits } = this.#region;
    return spins
      ? waits.lockSpinLock(this.#words, this.#first + LOCK, this.#self, timeoutMs)
      : waits.lockMutex(this.#words, this.#first + LOCK, this.#self, timeoutMs);
  }

  #wakeSleeper(): void {
    this.#region.waits.wake(this.#words, this.#first + LOCK, 1);
  }

  #isHeir(): boolean {
    return this.#ticket !== 0 && Atomics.load(this.#words, this.#first + HEIR) === this.#ticket;
  }

  /** Returns whether this thread is out of patience, in which case there is now an heir. */
  #contendForTurn(): boolean {
    if (this.#ticket === 0) {
      const now = performance.now();
      this.#waitingSince ??= now;
      if (now - this.#waitingSince < PATIENCE_MS) return false;
      this.#ticket = Atomics.add(this.#words, this.#first + TICKETS, 2) | 1;
    }
    for (;;) {
      const heir = Atomics.load(this.#words, this.#first + HEIR);
      if (heir !== 0 && ((heir - this.#ticket) | 0) <= 0) return true;
      Atomics.compareExchange(this.#words, this.#first + HEIR, heir, this.#ticket);
    }
  }

  #mayTakeReserved(): boolean {
    const heir = Atomics.load(this.#words, this.#first + HEIR);
    if (heir === 0 || heir === this.#ticket) return true;
    if (heir !== this.#idleHeir) {
      this.#idleHeir = heir;
      this.#idleSince = performance.now();
    }
    if (performance.now() - this.#idleSince < GRACE_MS) return false;
    Atomics.compareExchange(this.#words, this.#first + HEIR, heir, 0);
    return true;
  }
}
