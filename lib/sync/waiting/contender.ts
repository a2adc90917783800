// Eventual fairness for the locks and the semaphore: barging is allowed until a waiter starves.

import { hostNow, realNow } from '../../core/real-time.js';
import type { Region } from '../shared/region.js';

// Offsets from the first of a lock's fairness words.
/** The claim of the oldest waiter that has made one, or 0. */
export const OLDEST_CLAIM = 0;
const TICKETS = 1;
/** When that claim was last renewed. CLAIMANT is the owner id of its thread. */
const STAMP = 2;
const CLAIMANT = 3;
export const FAIRNESS_WORDS = 4;

// A claim is a ticket, which is a wrapping multiple of 8, plus STARVING and a kind from 1 to 3.
export const KIND = 3;
export const STARVING = 4;
const TICKET = ~(KIND | STARVING);

/** How long a waiter lets others overtake it before it counts as starving. */
export const STARVATION_MS = 4;

/** Milliseconds on the host's monotonic clock, wrapping. */
function stampNow(): number {
  return hostNow() | 0;
}

/**
 * One waiter's part in the fairness protocol.
 *
 * Any thread may take a free lock ahead of the waiters (barging), because a hand-off to a sleeping
 * thread leaves the lock idle for a context switch. To prevent starvation, each waiter draws a
 * ticket, and a starving waiter publishes its ticket as a claim. Everybody defers to the oldest
 * claim.
 *
 * A claim lapses unless it is renewed, so a waiter that is dead or busy delays nobody for long.
 * Only fairness rests on these words: a race on them can never break mutual exclusion.
 */
export class Contender {
  readonly #region: Region;
  readonly #first: number;
  readonly #leaseMs: number;
  readonly blocks: boolean;
  #ticket: number | undefined;
  #since = 0;

  /** A waiter that `blocks` never defers to its own thread, whose other waiters cannot run. */
  constructor(region: Region, first: number, leaseMs: number, blocks: boolean) {
    this.#region = region;
    this.#first = first;
    this.#leaseMs = leaseMs;
    this.blocks = blocks;
  }

  /** Whether the published claim is this waiter's. */
  get isOldestWaiter(): boolean {
    const oldest = Atomics.load(this.#region.words, this.#first + OLDEST_CLAIM);
    return oldest !== 0 && (oldest & TICKET) === this.#ticket;
  }

  /**
   * Returns the older claim to which this waiter must defer, or 0. A claim that has lapsed, or
   * whose thread has died, is cleared.
   */
  resolveOlderClaim(): number {
    return this.#region.words[this.#first + OLDEST_CLAIM] === 0
      ? 0
      : this.#resolveClaim(this.blocks);
  }

  /** Draws a ticket for a waiter that has already waited for `waitedMs`. */
  drawTicket(waitedMs: number): void {
    this.#ticket = Atomics.add(this.#region.words, this.#first + TICKETS, 8);
    this.#since = realNow() - waitedMs;
  }

  /**
   * Call this after each failed attempt. It makes or renews a claim if the waiter is starving, or
   * if `always` is set. Returns whether the waiter is starving.
   */
  contend(kind: number, always = false): boolean {
    if (this.#ticket === undefined) this.drawTicket(0);
    const isStarving = realNow() - this.#since >= STARVATION_MS;
    if (!isStarving && !always) return false;

    const { words, scope } = this.#region;
    const oldest = Atomics.load(words, this.#first + OLDEST_CLAIM);
    if (this.#resolveClaim(this.blocks) === 0) {
      Atomics.store(words, this.#first + STAMP, stampNow());
      Atomics.store(words, this.#first + CLAIMANT, scope.self);
      const claim = (this.#ticket as number) | kind | (isStarving ? STARVING : 0);
      const seen = Atomics.compareExchange(words, this.#first + OLDEST_CLAIM, oldest, claim);
      if (seen !== oldest) return this.contend(kind, always);
    }
    return isStarving;
  }

  /**
   * Call this when the wait ends, with or without the lock. Returns whether others were deferring
   * to this waiter.
   */
  withdraw(): boolean {
    const ticket = this.#ticket;
    if (ticket === undefined) return false;
    this.#ticket = undefined;
    const oldest = Atomics.load(this.#region.words, this.#first + OLDEST_CLAIM);
    return oldest !== 0 && (oldest & TICKET) === ticket && this.#clear(oldest);
  }

  #resolveClaim(ignoresOwnThread: boolean): number {
    const { words, scope } = this.#region;
    const oldest = Atomics.load(words, this.#first + OLDEST_CLAIM);
    if (oldest === 0) return 0;
    if (this.#ticket !== undefined && (((oldest & TICKET) - this.#ticket) | 0) >= 0) return 0;
    const claimant = Atomics.load(words, this.#first + CLAIMANT);
    if (ignoresOwnThread && scope.isThisThread(claimant)) return 0;
    const ageMs = (stampNow() - Atomics.load(words, this.#first + STAMP)) | 0;
    if (Math.abs(ageMs) <= this.#leaseMs && !scope.isDead(claimant)) return oldest;
    this.#clear(oldest);
    return 0;
  }

  #clear(oldest: number): boolean {
    return (
      Atomics.compareExchange(this.#region.words, this.#first + OLDEST_CLAIM, oldest, 0) === oldest
    );
  }
}
