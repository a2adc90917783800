// The public `Mutex` and `SpinLock`, and their guards. The algorithm is in raw-mutex.ts.

import { checkFunction } from '../../core/arguments.js';
import { isThenable } from '../../core/lock.js';
import type { WaitOptions } from '../../core/wait-options.js';
import {
  Attachment,
  type Handle,
  type OpenSyncOptions,
  type SyncOptions,
} from '../shared/attachment.js';
import type { Layout } from '../shared/header.js';
import { MutexState } from './mutex-state.js';
import { MUTEX_WORDS, type RawMutex } from './raw-mutex.js';
import { LockObject, type SharedGuard } from './shared-lock.js';

export const MUTEX: Layout = { kind: 'Mutex', words: MUTEX_WORDS, waits: true };
export const SPIN_LOCK: Layout = { kind: 'SpinLock', words: MUTEX_WORDS, waits: true };

class MutexGuard implements SharedGuard {
  #raw: RawMutex | undefined;

  constructor(raw: RawMutex) {
    this.#raw = raw;
  }

  /** Releases `guard`, if possible by handing its hold to this thread's next promise waiter. */
  static passOn(guard: MutexGuard, state: MutexState): void {
    if (guard.#raw !== undefined && state.handOver()) guard.#raw = undefined;
    else guard.release();
  }

  get abandoned(): boolean {
    return false;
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

/** Abandonment is a subclass, so that the usual guard has only one field to allocate. */
class AbandonedGuard extends MutexGuard {
  override get abandoned(): boolean {
    return true;
  }
}

function guardOf(raw: RawMutex, abandoned: boolean): MutexGuard {
  return abandoned ? new AbandonedGuard(raw) : new MutexGuard(raw);
}

/** A lock with one holder, which is not re-entrant. */
export abstract class ExclusiveLock<Kind extends string> extends LockObject<Kind> {
  readonly #state: MutexState;
  /** Cleared by `dispose`, so that the fast path needs no separate check for disposal. */
  #raw: RawMutex | undefined;

  /** @internal */
  constructor(attachment: Attachment) {
    super(attachment);
    this.#state = attachment.region.state(MutexState);
    this.#raw = this.#state.raw;
  }

  tryAcquire(): SharedGuard | undefined {
    this.attachment.checkOpen();
    const abandoned = this.#state.tryLock();
    return abandoned === undefined ? undefined : guardOf(this.#state.raw, abandoned);
  }

  acquireSync(options?: WaitOptions): SharedGuard {
    const raw = this.#raw;
    if (raw === undefined) throw this.attachment.disposedError();
    if (options !== undefined) this.attachment.begin(options);
    return raw.lockFast() ? new MutexGuard(raw) : guardOf(raw, this.#block(options));
  }

  async acquire(options?: WaitOptions): Promise<SharedGuard> {
    const { attachment } = this;
    const abandoned = this.#state.wait(attachment, attachment.begin(options), options?.signal);
    return guardOf(this.#state.raw, abandoned !== false && (await abandoned));
  }

  override run<T>(work: (guard: SharedGuard) => T | Promise<T>, options?: WaitOptions): Promise<T> {
    return this.acquire === plainAcquire ? this.#run(work, options) : super.run(work, options);
  }

  override dispose(): void {
    this.#raw = undefined;
    super.dispose();
  }

  #block(options: WaitOptions | undefined): boolean {
    return this.#state.block(this.attachment, this.attachment.begin(options));
  }

  /**
   * Only `run` hands the lock over. After a guard's own `release`, the caller may count on the lock
   * being free, for example to block on it.
   */
  async #run<T>(
    work: (guard: SharedGuard) => T | Promise<T>,
    options: WaitOptions | undefined,
  ): Promise<T> {
    checkFunction('work', work);
    const { attachment } = this;
    const state = this.#state;
    const abandoned = await state.wait(attachment, attachment.begin(options), options?.signal);
    const guard = guardOf(state.raw, abandoned);
    try {
      const result = work(guard);
      return isThenable(result) ? await result : result;
    } finally {
      MutexGuard.passOn(guard, state);
    }
  }
}

/** `run` may bypass only this `acquire`. One that the user has replaced must see every call. */
const plainAcquire = ExclusiveLock.prototype.acquire;

/**
 * A mutual-exclusion lock across threads, or with `open` across processes. It is not re-entrant. A
 * blocking waiter spins adaptively, and then sleeps.
 *
 * @example
 * using guard = await Mutex.open('migrations').acquire({ timeout: 5000 });
 * if (guard.abandoned) repair();
 */
export class Mutex extends ExclusiveLock<'Mutex'> {
  /** Creates a mutex for the threads of this process. */
  constructor(options?: SyncOptions);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source?: SyncOptions | Attachment) {
    super(source instanceof Attachment ? source : Attachment.create(MUTEX, source));
  }

  /** Attaches to the mutex whose `handle` another thread or process has sent. */
  static from(handle: Handle<'Mutex'>): Mutex {
    return new Mutex(Attachment.from(MUTEX, handle));
  }

  /**
   * Opens the mutex called `name`, which processes share, and creates it if it is missing. Needs
   * the native addon.
   */
  static open(name: string, options?: OpenSyncOptions): Mutex {
    return new Mutex(Attachment.open(MUTEX, name, options));
  }
}

/**
 * A {@link Mutex} whose blocking waiters spin and never sleep. Use it for holds of a few
 * instructions.
 */
export class SpinLock extends ExclusiveLock<'SpinLock'> {
  /** Creates a spin lock for the threads of this process. */
  constructor(options?: SyncOptions);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source?: SyncOptions | Attachment) {
    super(source instanceof Attachment ? source : Attachment.create(SPIN_LOCK, source));
  }

  /** Attaches to the spin lock whose `handle` another thread or process has sent. */
  static from(handle: Handle<'SpinLock'>): SpinLock {
    return new SpinLock(Attachment.from(SPIN_LOCK, handle));
  }

  /**
   * Opens the spin lock called `name`, which processes share, and creates it if it is missing.
   * Needs the native addon.
   */
  static open(name: string, options?: OpenSyncOptions): SpinLock {
    return new SpinLock(Attachment.open(SPIN_LOCK, name, options));
  }
}
