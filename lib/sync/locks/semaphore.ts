import { checkInteger, checkObject } from '../../core/arguments.js';
import { LatchworkError } from '../../core/errors.js';
import type { Guard } from '../../core/lock.js';
import type { WaitOptions } from '../../core/wait-options.js';
import {
  Attachment,
  type Handle,
  type OpenSyncOptions,
  type SyncOptions,
} from '../shared/attachment.js';
import type { Layout, Setup } from '../shared/header.js';
import type { LocalState, Region } from '../shared/region.js';
import { Bell } from '../waiting/bell.js';
import type { Goal } from '../waiting/goal.js';
import { TURN_WORDS, Turn } from '../waiting/turn.js';
import { Waiters } from '../waiting/waiters.js';
import { CLAIM_LEASE_MS } from './raw-mutex.js';
import { LockObject } from './shared-lock.js';

const PERMITS = 0;
const BELL = 1;
const TURNS = 2;
const LAYOUT: Layout = {
  kind: 'Semaphore',
  words: TURNS + TURN_WORDS,
  parameterName: 'maximum',
  waits: true,
};

const MAX_PERMITS = 2 ** 31 - 1;

/** For a `Semaphore`. */
export interface SemaphoreOptions {
  /** The most permits that there can be. Default 2^31 - 1. */
  maximum?: number | undefined;
}

function setupOf(initial: number, options: SemaphoreOptions = {}): Setup {
  const { maximum = MAX_PERMITS } = checkObject('options', options);
  return {
    parameter: checkInteger('options.maximum', maximum, 1, MAX_PERMITS),
    payload: Int32Array.of(checkInteger('initial', initial, 0, maximum)),
  };
}

class Permits implements LocalState {
  readonly waiters: Waiters<true>;
  readonly promiseTurn: Turn;
  readonly blockingTurn: Turn;
  /** For attempts that will not wait if they fail. */
  readonly passerBy: Turn;
  readonly #words: Int32Array;
  readonly #bell: Bell;
  readonly #maximum: number;

  constructor(region: Region) {
    this.#words = region.words;
    this.#bell = new Bell(region, BELL);
    this.#maximum = region.parameter;
    this.waiters = new Waiters(this.#bell);
    this.promiseTurn = new Turn(region, TURNS, CLAIM_LEASE_MS, false);
    this.blockingTurn = new Turn(region, TURNS, CLAIM_LEASE_MS, true);
    this.passerBy = new Turn(region, TURNS, CLAIM_LEASE_MS, false);
  }

  get isBusy(): boolean {
    return !this.waiters.isEmpty;
  }

  /** Leaves the last permit to an older waiter. */
  take(turn: Turn): boolean {
    for (let count = Atomics.load(this.#words, PERMITS); count > 0; ) {
      if (count === 1 && turn.rival()) return false;
      const seen = Atomics.compareExchange(this.#words, PERMITS, count, count - 1);
      if (seen === count) return true;
      count = seen;
    }
    return false;
  }

  give(permits: number): void {
    for (let count = Atomics.load(this.#words, PERMITS); ; ) {
      if (count + permits > this.#maximum) {
        throw new LatchworkError(
          'ERR_LIMIT',
          `A semaphore's permits cannot exceed ${this.#maximum}`,
        );
      }
      const seen = Atomics.compareExchange(this.#words, PERMITS, count, count + permits);
      if (seen === count) break;
      count = seen;
    }
    this.#bell.ring();
  }

  goal(attachment: Attachment, turn: Turn): Goal<true> {
    const leave = (): undefined => void (turn.withdraw() && this.#bell.ring());
    return {
      hint: PERMITS,
      attempt: () => {
        if (!this.take(turn)) return void turn.contend(1);
        leave();
        return true;
      },
      withdraw: (wasFirst) => (wasFirst || turn !== this.promiseTurn ? leave() : undefined),
      timeoutError: (timeoutMs) => attachment.timeoutError(timeoutMs),
    };
  }
}

class Permit implements Guard {
  #permits: Permits | undefined;

  constructor(permits: Permits) {
    this.#permits = permits;
  }

  release(): void {
    const permits = this.#permits;
    this.#permits = undefined;
    permits?.give(1);
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

/**
 * A count of permits. Each acquisition takes one, and its guard gives it back. Permits have no
 * owner: to signal, drop the guard on one side and call `release` on the other. For the same reason,
 * a permit whose holder dies is not recovered.
 */
export class Semaphore extends LockObject<'Semaphore', Guard> {
  readonly #permits: Permits;

  constructor(initial: number, options?: SyncOptions & SemaphoreOptions);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source: number | Attachment, options?: SyncOptions & SemaphoreOptions) {
    super(
      source instanceof Attachment
        ? source
        : Attachment.create(LAYOUT, options, setupOf(source, options)),
    );
    this.#permits = this.attachment.region.state(Permits);
  }

  static from(handle: Handle<'Semaphore'>): Semaphore {
    return new Semaphore(Attachment.from(LAYOUT, handle));
  }

  /** `initial` counts only if this call creates it. Without it, a missing name is `ERR_NOT_FOUND`. */
  static open(
    name: string,
    initial?: number,
    options?: OpenSyncOptions & SemaphoreOptions,
  ): Semaphore {
    const setup = initial === undefined ? null : setupOf(initial, options);
    return new Semaphore(Attachment.open(LAYOUT, name, options, setup, options?.maximum));
  }

  get available(): number {
    return Atomics.load(this.attachment.region.words, PERMITS);
  }

  get maximum(): number {
    return this.attachment.region.parameter;
  }

  /** Adds permits. Throws `ERR_LIMIT`, and adds none, if that would exceed the maximum. */
  release(count = 1): void {
    this.attachment.checkOpen();
    this.#permits.give(checkInteger('count', count, 1, MAX_PERMITS));
  }

  tryAcquire(): Guard | undefined {
    this.attachment.checkOpen();
    return this.#permits.take(this.#permits.passerBy) ? new Permit(this.#permits) : undefined;
  }

  acquireSync(options?: WaitOptions): Guard {
    const timeoutMs = this.attachment.begin(options);
    const permits = this.#permits;
    const turn = permits.blockingTurn;
    if (!permits.take(turn)) permits.waiters.block(permits.goal(this.attachment, turn), timeoutMs);
    return new Permit(permits);
  }

  async acquire(options?: WaitOptions): Promise<Guard> {
    const timeoutMs = this.attachment.begin(options);
    const permits = this.#permits;
    const turn = timeoutMs === 0 ? permits.passerBy : permits.promiseTurn;
    if (!(permits.waiters.isEmpty && permits.take(turn))) {
      await permits.waiters.wait(permits.goal(this.attachment, turn), timeoutMs, options?.signal);
    }
    return new Permit(permits);
  }
}
