// A set of threads in shared memory, such as the readers of a lock, that survives their deaths.

import type { Region } from '../shared/region.js';

/** How many slots fill a cache line of 64 bytes. */
const SLOTS_PER_LINE = 16;
/** Without the addon a search is slow, so threads spread over only this many slots. */
const FALLBACK_SPREAD = 4 * SLOTS_PER_LINE;
/** A search of more slots than this is faster in the addon, in spite of the call. */
const MAX_INLINE_SEARCH = 6;

/**
 * A table with one word for each thread in the set. A plain count could not be repaired after a
 * death, because it does not say who was counted. Here any thread can clear a dead thread's slot.
 *
 * The first word is the number of slots that have ever been used. The slots follow.
 */
export class ThreadSlots {
  readonly #region: Region;
  readonly #words: Int32Array;
  readonly #first: number;
  readonly #slots: number;
  #lastSlot = 0;
  #isSpread = false;

  constructor(region: Region, first: number, slots: number) {
    this.#region = region;
    this.#words = region.words;
    this.#first = first;
    this.#slots = slots;
  }

  /** Takes a slot for this thread and returns it, or -1 if live threads have them all. */
  acquire(): number {
    if (this.#take(this.#lastSlot)) return this.#lastSlot;
    return this.#acquireAnother();
  }

  /**
   * Has this thread use a slot on a cache line of its own from now on, if threads have ever been in
   * the set together. They then no longer slow each other down, but a search has more to read.
   * Returns whether this call made that change.
   */
  spread(): boolean {
    if (this.#isSpread || this.#usedSlots() < 2) return false;
    this.#isSpread = true;
    this.#lastSlot = SLOTS_PER_LINE - 1;
    return true;
  }

  #acquireAnother(): number {
    const spread = this.#region.sleepsNatively
      ? this.#slots
      : Math.min(this.#slots, FALLBACK_SPREAD);
    // The first slot with a line of its own is a whole line away from the words before the table.
    for (let slot = SLOTS_PER_LINE - 1; this.#isSpread && slot < spread; slot += SLOTS_PER_LINE) {
      if (Atomics.load(this.#words, this.wordOf(slot)) === 0 && this.#take(slot)) {
        this.#lastSlot = slot;
        return slot;
      }
    }
    for (const reapsDead of [false, true]) {
      for (let slot = 0; slot < this.#slots; slot++) {
        const owner = reapsDead ? this.#reap(slot) : Atomics.load(this.#words, this.wordOf(slot));
        if (owner === 0 && this.#take(slot)) {
          this.#lastSlot = slot;
          return slot;
        }
      }
    }
    return -1;
  }

  release(slot: number): void {
    Atomics.store(this.#words, this.wordOf(slot), 0);
  }

  /**
   * Returns the first slot from `start` that a live thread has, or -1. It frees the slots of the
   * dead threads that it passes.
   */
  reapAndFind(start: number): number {
    const used = this.#usedSlots();
    for (let slot = start; slot < used; ) {
      if (this.#reap(slot) !== 0) return slot;
      slot++;
      if (used - slot > MAX_INLINE_SEARCH) slot = this.#skipFree(slot, used);
    }
    return -1;
  }

  /** Returns the id of the first live thread that has a slot, or 0. */
  firstOwner(): number {
    return this.#findOwner((owner) => !this.#region.scope.isDead(owner));
  }

  /** Whether this thread has a slot, through any copy of the package. */
  hasThisThread(): boolean {
    return this.#findOwner((owner) => this.#region.scope.isThisThread(owner)) !== 0;
  }

  /** Returns the index of a slot's word in the region. */
  wordOf(slot: number): number {
    return this.#first + 1 + slot;
  }

  #usedSlots(): number {
    return Math.min(Atomics.load(this.#words, this.#first), this.#slots);
  }

  /** Returns the first slot from `start` that is taken, or `end`. */
  #skipFree(start: number, end: number): number {
    const { waits } = this.#region;
    return waits.findNonZero(this.#words, this.wordOf(start), this.wordOf(end)) - this.wordOf(0);
  }

  #findOwner(matches: (owner: number) => boolean): number {
    const used = this.#usedSlots();
    for (let slot = 0; slot < used; slot++) {
      const owner = Atomics.load(this.#words, this.wordOf(slot));
      if (owner !== 0 && matches(owner)) return owner;
    }
    return 0;
  }

  /** Frees the slot if its thread has died. Returns the slot's live owner, or 0. */
  #reap(slot: number): number {
    for (;;) {
      const owner = Atomics.load(this.#words, this.wordOf(slot));
      if (owner === 0 || !this.#region.scope.isDead(owner)) return owner;
      Atomics.compareExchange(this.#words, this.wordOf(slot), owner, 0);
    }
  }

  #take(slot: number): boolean {
    const words = this.#words;
    // The count of used slots is raised before the slot is taken, so that no search can miss the
    // slot. The count never falls.
    for (let used = words[this.#first]; used <= slot; used = Atomics.load(words, this.#first)) {
      Atomics.compareExchange(words, this.#first, used, slot + 1);
    }
    return Atomics.compareExchange(words, this.wordOf(slot), 0, this.#region.scope.self) === 0;
  }
}
