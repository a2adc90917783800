// The permits of a robust semaphore, which return when their holders die.

import { LatchworkError } from '../../core/errors.js';
import type { Layout } from '../shared/header.js';
import type { Region } from '../shared/region.js';
import type { Contender } from '../waiting/contender.js';
import { COUNT, Permits, SEMAPHORE_WORDS } from './permits.js';

/**
 * After the fixed words comes a slot for each permit, which holds its holder's id or 0. COUNT counts
 * the times that a slot has been freed, and wraps.
 */
export const ROBUST_LAYOUT: Layout = {
  kind: 'Semaphore',
  version: 2,
  words: SEMAPHORE_WORDS,
  isSized: true,
  unitBytes: 4,
  parameterName: 'maximum',
  waits: true,
};

/** An attempt that fails reads every slot, and a waiter makes one in each slice of its sleep. */
export const MAX_ROBUST_PERMITS = 16_384;

/**
 * Holders that release and retake their permits during every search would otherwise keep an attempt
 * going for ever. A waiter loses nothing by giving up, because each of those releases notifies it.
 */
const MAX_SEARCHES = 8;

/**
 * A permit's slot is the only record of that permit, and one compare-and-swap changes it. A death
 * at any instruction therefore cannot lose a permit or double one. A thread that dies between
 * freeing a slot and notifying delays the waiters only until they next poll.
 */
export class RobustPermits extends Permits {
  readonly #region: Region;
  readonly #slots: Int32Array;
  #held = 0;
  /** A search starts at the slot that this thread used last, which is likely to be free. */
  #lastSlot = 0;

  constructor(region: Region) {
    super(region);
    this.eventCount.notifyOnExit();
    const { buffer, byteOffset } = region.bytes;
    this.#region = region;
    this.#slots = new Int32Array(buffer, byteOffset);
  }

  /** A holder must keep its file open even when disposed, or the others would take it for dead. */
  override get isBusy(): boolean {
    return this.#held > 0 || super.isBusy;
  }

  get available(): number {
    const isDead = this.#newDeathTest();
    let count = 0;
    for (let slot = 0; slot < this.#slots.length; slot++) {
      const owner = Atomics.load(this.#slots, slot);
      if (owner === 0 || isDead(owner)) count++;
    }
    return count;
  }

  take(contender: Contender): number | undefined {
    const { words, scope } = this.#region;
    for (let searches = 1; ; searches++) {
      const freed = Atomics.load(words, COUNT);
      const slot = this.#findFree(contender.resolveOlderClaim() === 0 ? 0 : 1);
      if (slot === undefined) {
        if (this.#reapDead()) continue;
        // A slot may have been freed behind the search, so the search is repeated if any was.
        if (Atomics.load(words, COUNT) === freed || searches >= MAX_SEARCHES) return undefined;
      } else if (Atomics.compareExchange(this.#slots, slot, 0, scope.self) === 0) {
        this.#held++;
        this.#lastSlot = slot;
        return slot;
      }
    }
  }

  giveBack(slot: number): void {
    this.#held--;
    this.#lastSlot = slot;
    this.#free(slot, this.#region.scope.self);
    this.eventCount.notifyAll();
  }

  add(): never {
    throw new LatchworkError(
      'ERR_UNSUPPORTED',
      "A robust semaphore has a fixed number of permits. Release a permit through its holder's guard",
    );
  }

  /** Returns a free slot, provided that `spare` others are free too. */
  #findFree(spare: number): number | undefined {
    const slots = this.#slots;
    let passed = 0;
    for (let step = 0; step < slots.length; step++) {
      const slot = (this.#lastSlot + step) % slots.length;
      if (Atomics.load(slots, slot) === 0 && passed++ === spare) return slot;
    }
    return undefined;
  }

  /** Frees the slots of dead holders. Returns whether it saw any. */
  #reapDead(): boolean {
    const isDead = this.#newDeathTest();
    let hasSeenDead = false;
    for (let slot = 0; slot < this.#slots.length; slot++) {
      const owner = Atomics.load(this.#slots, slot);
      if (owner === 0 || !isDead(owner)) continue;
      this.#free(slot, owner);
      hasSeenDead = true;
    }
    if (hasSeenDead) this.eventCount.notifyAll();
    return hasSeenDead;
  }

  /** Several threads may see the same dead owner, but only one of them can free its slot. */
  #free(slot: number, owner: number): void {
    if (Atomics.compareExchange(this.#slots, slot, owner, 0) === owner)
      Atomics.add(this.#region.words, COUNT, 1);
  }

  /** Asking about an owner is a system call, so one pass over the slots asks once for each. */
  #newDeathTest(): (owner: number) => boolean {
    const answers = new Map<number, boolean>();
    return (owner) => {
      const isDead = answers.get(owner) ?? this.#region.scope.isDead(owner);
      answers.set(owner, isDead);
      return isDead;
    };
  }
}
