// The reader-writer lock algorithm, as single attempts that never wait.

import type { Region } from '../shared/region.js';
import { Contender, FAIRNESS_WORDS, KIND, OLDEST_CLAIM, STARVING } from '../waiting/contender.js';
import { EventCount } from '../waiting/event-count.js';
import { ThreadSlots } from '../waiting/thread-slots.js';

// The owner word holds the id of the one writer or upgradeable holder, above these flags.
//
//   owner  flags              State
//   0                         Readers at most.
//   id                        Upgradeable, beside readers.
//   id     CLOSED             No reader may enter: the owner is looking for those inside, or is
//                             upgrading and waits for them.
//   id     CLOSED | WRITING   Exclusive.
//
// A reader takes a thread slot and then reads this word. A writer sets CLOSED and then reads the
// slots. As in Dekker's algorithm, at least one of them sees the other and backs out.
//
// Every step is one atomic write, so a death leaves nothing half done. A waiter holds only a claim,
// which lapses.
const CLOSED = 1;
const WRITING = 2;
/** A writer died, and no guard has said so yet. */
const ABANDONED = 4;
const OWNER_SHIFT = 3;

const OWNER = 0;
/** Counts exclusive holds. */
const SEQUENCE = 1;
const EVENT_COUNT = 2;
const FAIRNESS = 3;
/**
 * A second set of fairness words, for writers only. It lets a writer hold readers back while an
 * older upgradeable waiter has the claim in the first set.
 */
const WRITER_FAIRNESS = FAIRNESS + FAIRNESS_WORDS;
const READERS = WRITER_FAIRNESS + FAIRNESS_WORDS;
export const MAX_READING_THREADS = 248;
export const READER_WRITER_WORDS: number = READERS + 1 + MAX_READING_THREADS;

/** The modes of the lock. Each is also the kind of claim that its waiters make. */
export const READ = 1;
export const WRITE = 2;
export const UPGRADEABLE = 3;
export type Mode = typeof READ | typeof WRITE | typeof UPGRADEABLE;

/** A claim lasts long here, because a writer whose claim lapses stops holding readers back. */
const CLAIM_LEASE_MS = 250;

/**
 * A thread moves its slot to a cache line of its own once it has read this many times with no write
 * in between. With more writes than that, the writers' longer search would cost more than it saves.
 */
const READS_BEFORE_SPREADING = 32_768;

/** Who is recorded in a lock, whether alive or dead. */
export interface Holders {
  /** The writer or upgradeable holder, or 0. */
  readonly owner: number;
  readonly isWriting: boolean;
  readonly isAbandoned: boolean;
  readonly readers: readonly number[];
}

/** Reads a copy of a lock's words. */
export function readHolders(words: Int32Array): Holders {
  return {
    owner: words[OWNER] >> OWNER_SHIFT,
    isWriting: (words[OWNER] & WRITING) !== 0,
    isAbandoned: (words[OWNER] & ABANDONED) !== 0,
    readers: [...words.subarray(READERS + 1, READER_WRITER_WORDS)].filter((id) => id !== 0),
  };
}

/** One thread's side of a reader-writer lock in shared memory. Nothing here waits. */
export class RawReaderWriterLock {
  readonly eventCount: EventCount;
  /** The index of the word that made the last attempt fail, on which a blocking waiter spins. */
  obstacle: number = OWNER;
  readonly #region: Region;
  readonly #words: Int32Array;
  readonly #readers: ThreadSlots;
  readonly #self: number;
  /** All of this thread's reads share one slot. */
  #reads = 0;
  /** The word of the slot that this thread has or had last, or 0 if it must choose a slot. */
  #slotWord = 0;
  #readsUntilReview = READS_BEFORE_SPREADING;
  #reviewedSequence = 0;

  constructor(region: Region) {
    this.eventCount = new EventCount(region, EVENT_COUNT);
    this.eventCount.notifyOnExit();
    this.#region = region;
    this.#words = region.words;
    this.#readers = new ThreadSlots(region, READERS, MAX_READING_THREADS);
    this.#self = region.scope.self << OWNER_SHIFT;
  }

  /** The count of exclusive holds so far, which wraps. */
  get sequence(): number {
    return Atomics.load(this.#words, SEQUENCE);
  }

  /** Includes the reads that other copies of the package hold for this thread. */
  get isReadByThisThread(): boolean {
    return this.#reads > 0 || this.#readers.hasThisThread();
  }

  get isHeldByThisThread(): boolean {
    return this.#region.scope.isThisThread(this.#owner()) || this.isReadByThisThread;
  }

  /** Whether this copy of the package holds the lock for this thread, in any mode. */
  get isHeldHere(): boolean {
    return this.#reads > 0 || this.#owner() === this.#region.scope.self;
  }

  get isWrittenHere(): boolean {
    return Atomics.load(this.#words, OWNER) === (this.#self | CLOSED | WRITING);
  }

  /** The id of one live reader, or 0. */
  get reader(): number {
    return this.#readers.firstOwner();
  }

  /** The owner, or else one of the readers, or 0. */
  get holder(): number {
    return this.#owner() || this.reader;
  }

  newContender(blocks: boolean): Contender {
    return new Contender(this.#region, FAIRNESS, CLAIM_LEASE_MS, blocks);
  }

  newWriterContender(blocks: boolean): Contender {
    return new Contender(this.#region, WRITER_FAIRNESS, CLAIM_LEASE_MS, blocks);
  }

  /**
   * Clears the ABANDONED flag, and returns whether it was set. Call it after each acquisition, so
   * that exactly one guard reports a writer's death.
   */
  takeAbandoned(): boolean {
    // A plain read is enough, because the acquisition has just read this word atomically.
    if (!(this.#words[OWNER] & ABANDONED)) return false;
    return (Atomics.and(this.#words, OWNER, ~ABANDONED) & ABANDONED) !== 0;
  }

  /**
   * Takes this thread's first read hold if nothing is unusual: no writer, no claim, no death to
   * report, and the slot that the thread had last is free. If it fails, call `tryRead`.
   */
  readFast(): boolean {
    const words = this.#words;
    const slotWord = this.#slotWord;
    if (slotWord === 0 || words[OWNER] & CLOSED || words[FAIRNESS + OLDEST_CLAIM] !== 0)
      return false;
    // A thread that is reading already finds its own id in the slot.
    if (Atomics.compareExchange(words, slotWord, 0, this.#self >> OWNER_SHIFT) !== 0) return false;
    this.#reads = 1;
    if (!(Atomics.load(words, OWNER) & (CLOSED | ABANDONED))) return true;
    this.endRead();
    return false;
  }

  /**
   * Tries to take a read hold. A reader that has already waited through one write (`hasSeenWriter`)
   * does not defer to the next writer, so writers cannot starve it.
   */
  tryRead(contender: Contender, hasSeenWriter: boolean): boolean {
    this.obstacle = OWNER;
    if (this.#words[OWNER] & CLOSED && this.#reapOwner() & CLOSED) return false;
    if (!hasSeenWriter && this.#deferToWriter(contender)) return false;
    if (!this.addRead()) return false;
    if (this.#reads > 1 || !(Atomics.load(this.#words, OWNER) & CLOSED)) return true;
    this.endRead();
    return false;
  }

  /**
   * Counts one more read by this thread, without looking for writers. Returns false if too many
   * threads are reading.
   */
  addRead(): boolean {
    if (this.#reads === 0) {
      const slot = this.#readers.acquire();
      if (slot < 0) return false;
      this.#slotWord = this.#readers.wordOf(slot);
    }
    this.#reads++;
    return true;
  }

  endRead(): void {
    if (--this.#reads > 0) return;
    Atomics.store(this.#words, this.#slotWord, 0);
    this.eventCount.notifyAll();
    if (--this.#readsUntilReview === 0) this.#reviewSlot();
  }

  tryUpgradeable(contender: Contender): boolean {
    const olderClaim = contender.resolveOlderClaim();
    return ((olderClaim & KIND) === READ || olderClaim === 0) && this.#tryOwn(0);
  }

  tryWrite(contender: Contender): boolean {
    if (contender.resolveOlderClaim() & STARVING || this.#scanReaders() || !this.#tryOwn(CLOSED))
      return false;
    if (this.#beginWriting()) return true;
    this.releaseOwner();
    return false;
  }

  /**
   * Tries to turn this thread's upgradeable hold into a write hold. It defers only to waiting
   * readers, since every other waiter is waiting for this very hold. A failure leaves the lock
   * closed to new readers until `reopen`.
   */
  tryUpgrade(contender: Contender): boolean {
    const isClosed = Atomics.load(this.#words, OWNER) & CLOSED;
    if (!isClosed && (contender.resolveOlderClaim() & KIND) === READ) return false;
    Atomics.or(this.#words, OWNER, CLOSED);
    return this.#beginWriting();
  }

  /** Turns a write hold, or an unfinished upgrade, back into an upgradeable hold. */
  reopen(): void {
    Atomics.and(this.#words, OWNER, ~(CLOSED | WRITING));
    this.eventCount.notifyAll();
  }

  /** Reopens the lock if this thread is upgrading. An upgrade that still waits closes it again. */
  cancelUpgrade(): void {
    if ((Atomics.load(this.#words, OWNER) & ~ABANDONED) === (this.#self | CLOSED)) this.reopen();
  }

  /** Releases this thread's write or upgradeable hold. */
  releaseOwner(): void {
    Atomics.and(this.#words, OWNER, ABANDONED);
    this.eventCount.notifyAll();
  }

  /**
   * Decides whether a reader must let an older writer go first, and clears claims that have lapsed.
   */
  #deferToWriter(contender: Contender): boolean {
    const kind = contender.resolveOlderClaim() & KIND;
    return (
      kind === WRITE ||
      (kind === UPGRADEABLE && this.newWriterContender(contender.blocks).resolveOlderClaim() !== 0)
    );
  }

  #reviewSlot(): void {
    const { sequence } = this;
    if (sequence === this.#reviewedSequence && this.#readers.spread()) this.#slotWord = 0;
    this.#reviewedSequence = sequence;
    this.#readsUntilReview = READS_BEFORE_SPREADING;
  }

  #owner(): number {
    return Atomics.load(this.#words, OWNER) >> OWNER_SHIFT;
  }

  /**
   * Removes the owner if it has died, and returns the owner word. Only a writer's death sets
   * ABANDONED, because no other holder can have changed the data.
   */
  #reapOwner(): number {
    for (;;) {
      const state = Atomics.load(this.#words, OWNER);
      const owner = state >> OWNER_SHIFT;
      if (owner === 0 || !this.#region.scope.isDead(owner)) return state;
      Atomics.compareExchange(
        this.#words,
        OWNER,
        state,
        state & (WRITING | ABANDONED) ? ABANDONED : 0,
      );
      this.eventCount.notifyAll();
    }
  }

  #tryOwn(flags: number): boolean {
    this.obstacle = OWNER;
    for (let state = this.#reapOwner(); state >> OWNER_SHIFT === 0; state = this.#reapOwner()) {
      const next = state | this.#self | flags;
      if (Atomics.compareExchange(this.#words, OWNER, state, next) === state) return true;
    }
    return false;
  }

  /**
   * Frees the slots of dead readers, and returns whether a live one remains. Its slot becomes the
   * obstacle.
   */
  #scanReaders(): boolean {
    const slot = this.#readers.reapAndFind(0);
    if (slot >= 0) this.obstacle = this.#readers.wordOf(slot);
    return slot >= 0;
  }

  #beginWriting(): boolean {
    if (this.#scanReaders()) return false;
    Atomics.or(this.#words, OWNER, WRITING);
    Atomics.add(this.#words, SEQUENCE, 1);
    return true;
  }
}
