import { LatchworkError } from '../core/errors.js';
import type { Guard } from '../core/lock.js';
import { timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { type Goal, PromiseWaiters } from './promise-waiters.js';
import { MUTEX_WORDS, RawMutex } from './raw-mutex.js';
import { type Handle, type Layout, Region } from './region.js';
import { SharedLock } from './shared-lock.js';

const MUTEX: Layout = { kind: 'Mutex', code: 1, words: MUTEX_WORDS, sleeps: true };
const SPIN_LOCK: Layout = { kind: 'SpinLock', code: 2, words: MUTEX_WORDS, sleeps: true };

class MutexGuard implements Guard {
  #raw: RawMutex | undefined;

  constructor(raw: RawMutex) {
    this.#raw = raw;
  }

  release(): void {
    const raw = this.#raw;
    if (raw === undefined) return;
    this.#raw = undefined;
    raw.unlock();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

abstract class ExclusiveLock<Kind extends string> extends SharedLock {
  readonly #region: Region;
  readonly #raw: RawMutex;
  readonly #waiters: PromiseWaiters<Guard>;
  readonly #goal: Goal<Guard> = {
    attempt: () => (this.#raw.attempt() ? new MutexGuard(this.#raw) : undefined),
    withdraw: () => this.#raw.withdraw(),
    timeoutError: (timeoutMs) =>
      new LatchworkError('ERR_TIMEOUT', `${this.handle.kind} not acquired in ${timeoutMs} ms`),
  };

  /** @internal */
  constructor(region: Region) {
    super();
    this.#region = region;
    this.#raw = new RawMutex(region, 0);
    this.#waiters = new PromiseWaiters(this.#raw.bell);
  }

  get handle(): Handle<Kind> {
    return this.#region.handle as Handle<Kind>;
  }

  tryAcquire(): Guard | undefined {
    const raw = this.#raw;
    return raw.lockFast() || raw.tryLock() ? new MutexGuard(raw) : undefined;
  }

  acquireSync(options?: WaitOptions): Guard {
    const timeoutMs = timeoutOf(options);
    const raw = this.#raw;
    if (!raw.lockFast()) this.#block(timeoutMs);
    return new MutexGuard(raw);
  }

  async acquire(options?: WaitOptions): Promise<Guard> {
    const timeoutMs = timeoutOf(options);
    if (this.#waiters.isEmpty && this.#raw.lockFast()) return new MutexGuard(this.#raw);
    if (timeoutMs === 0) {
      const guard = this.tryAcquire();
      if (guard) return guard;
      throw this.#goal.timeoutError(0);
    }
    return this.#waiters.wait(this.#goal, timeoutMs, options?.signal);
  }

  #block(timeoutMs: number): void {
    const raw = this.#raw;
    if (raw.isHeldHere) {
      throw new LatchworkError('ERR_DEADLOCK', `This thread already holds the ${this.handle.kind}`);
    }
    if (!raw.lockSync(timeoutMs, this.handle.kind === 'SpinLock'))
      throw this.#goal.timeoutError(timeoutMs);
  }
}

/** A lock across worker threads. A waiter spins while that pays, and then sleeps. */
export class Mutex extends ExclusiveLock<'Mutex'> {
  constructor();
  /** @internal */
  constructor(region: Region);
  constructor(region?: Region) {
    super(region ?? Region.create(MUTEX));
  }

  static from(handle: Handle<'Mutex'>): Mutex {
    return new Mutex(Region.attach(MUTEX, handle));
  }
}

/** A {@link Mutex} whose blocking waiters keep spinning. For holds of a few instructions. */
export class SpinLock extends ExclusiveLock<'SpinLock'> {
  constructor();
  /** @internal */
  constructor(region: Region);
  constructor(region?: Region) {
    super(region ?? Region.create(SPIN_LOCK));
  }

  static from(handle: Handle<'SpinLock'>): SpinLock {
    return new SpinLock(Region.attach(SPIN_LOCK, handle));
  }
}
