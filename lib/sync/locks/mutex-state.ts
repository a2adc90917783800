// Joins a raw mutex to one thread's queue of promise waiters.

import { timeoutError } from '../../async/queues/wait-queue.js';
import type { Attachment } from '../shared/attachment.js';
import type { LocalState, Region } from '../shared/region.js';
import type { Contender } from '../waiting/contender.js';
import type { WaitOperation } from '../waiting/wait-operation.js';
import { Waiters } from '../waiting/waiters.js';
import { RawMutex } from './raw-mutex.js';

/**
 * One hand-over in this many is a real release. That gives a chance to the threads that set no flag:
 * those that spin or call `tryAcquire`.
 */
const HAND_OVER_PERIOD = 64;

/**
 * The three ways in which a thread takes a mutex: trying, blocking and waiting for a promise. Each
 * gives whether the lock was abandoned.
 */
export class MutexState implements LocalState {
  readonly raw: RawMutex;
  readonly #waiters: Waiters<boolean>;
  /** Only the first promise waiter in the queue contends, so all of them share this. */
  readonly #contender: Contender;
  #handOvers = 0;

  constructor(region: Region) {
    this.raw = new RawMutex(region);
    this.#waiters = new Waiters(this.raw.eventCount);
    this.#contender = this.raw.newContender(false);
  }

  get isBusy(): boolean {
    return this.raw.isHeldHere || !this.#waiters.isEmpty;
  }

  tryLock(): boolean | undefined {
    const { raw } = this;
    if (raw.lockFast()) return false;
    return raw.tryLock() ? raw.takeAbandoned() : undefined;
  }

  block(attachment: Attachment, timeoutMs: number): boolean {
    const { raw } = this;
    if (attachment.region.scope.isThisThread(raw.owner)) throw attachment.deadlockError();
    const spins = attachment.region.layout.kind === 'SpinLock';
    if (!raw.lockSync(timeoutMs, spins)) throw attachment.timeoutError(timeoutMs, raw.owner);
    return raw.takeAbandoned();
  }

  /** May return or throw at once, so call it from an async function. */
  wait(
    attachment: Attachment,
    timeoutMs: number,
    signal?: AbortSignal,
  ): boolean | Promise<boolean> {
    const { raw } = this;
    const waiters = this.#waiters;
    if (waiters.isEmpty && raw.lockFast()) {
      raw.unlockListener = waiters;
      return false;
    }
    const operation =
      timeoutMs === Infinity ? this.#endlessOperation : this.#newOperation(attachment, timeoutMs);
    return waiters.wait(operation, timeoutMs, signal);
  }

  /**
   * Gives this thread's hold to its next promise waiter without unlocking, unless another thread
   * may want the lock. Returns false if the caller must unlock instead.
   */
  handOver(): boolean {
    const waiters = this.#waiters;
    if (waiters.isEmpty || !this.raw.isUncontended) return false;
    this.#handOvers = (this.#handOvers + 1) % HAND_OVER_PERIOD;
    if (this.#handOvers === 0 || !waiters.resolveFirst(false)) return false;
    this.raw.unlockListener = waiters;
    // The next waiter inherits the ticket. No other thread is waiting, so it overtakes nobody.
    if (waiters.isEmpty) this.raw.withdraw(this.#contender);
    return true;
  }

  #newOperation(attachment: Attachment, timeoutMs: number): WaitOperation<boolean> {
    return {
      spinWord: 0,
      attempt: timeoutMs === 0 ? () => this.tryLock() : this.#attempt,
      withdraw: this.#withdraw,
      waitsLocally: this.#waitsLocally,
      timeoutError: () => attachment.timeoutError(timeoutMs, this.raw.owner),
    };
  }

  readonly #attempt = (): boolean | undefined => {
    const { raw } = this;
    if (!raw.attempt(this.#contender)) return undefined;
    raw.unlockListener = this.#waiters;
    return raw.takeAbandoned();
  };

  readonly #withdraw = (wasFirst: boolean): undefined => {
    if (wasFirst) this.raw.withdraw(this.#contender);
  };

  /**
   * Behind another task of this thread, a waiter only draws its ticket. Once it is starving it sets
   * its flags and makes its claim like any other.
   */
  readonly #waitsLocally = (): boolean =>
    this.raw.unlockListener !== undefined && !this.#contender.contend(1);

  /** All waits without a timeout share this, so that queueing one allocates no operation. */
  readonly #endlessOperation: WaitOperation<boolean> = {
    spinWord: 0,
    attempt: this.#attempt,
    withdraw: this.#withdraw,
    waitsLocally: this.#waitsLocally,
    timeoutError,
  };
}
