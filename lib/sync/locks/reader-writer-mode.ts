// The `Lock` interface over one mode of a reader-writer lock, with the rules for re-entry.

import { runLocked } from '../../core/lock.js';
import type { WaitOptions } from '../../core/wait-options.js';
import { type Mode, READ, UPGRADEABLE, WRITE } from './raw-reader-writer-lock.js';
import { type Context, FastReadLevel, Level } from './reader-writer-guards.js';
import { Holder } from './reader-writer-state.js';
import { runLockedSync, type SharedGuard, type SharedLock } from './shared-lock.js';

type GuardClass<G> = new (context: Context, holder: Holder, mode: Mode, abandoned: boolean) => G;

/** The `read`, `write` or `upgradeable` member of a `ReaderWriterLock`. */
export class ReaderWriterMode<G extends SharedGuard> implements SharedLock<G> {
  readonly #context: Context;
  readonly #mode: Mode;
  readonly #Guard: GuardClass<G>;

  constructor(context: Context, mode: Mode, Guard: GuardClass<G>) {
    this.#context = context;
    this.#mode = mode;
    this.#Guard = Guard;
  }

  tryAcquire(): G | undefined {
    const { attachment, state } = this.#context;
    attachment.checkOpen();
    const abandoned = state.take(this.#mode, state.barger, false);
    return abandoned === undefined ? undefined : this.#guard(new Holder(), this.#mode, abandoned);
  }

  acquireSync(options?: WaitOptions): G {
    const { attachment, state, isRecursive } = this.#context;
    const timeoutMs = attachment.begin(options);
    const holder = state.blockingHolder;
    return (
      (isRecursive ? this.#reenter(holder, timeoutMs) : undefined) ??
      this.#guard(holder, this.#mode, state.block(attachment, this.#mode, timeoutMs))
    );
  }

  async acquire(options?: WaitOptions): Promise<G> {
    const { attachment, state } = this.#context;
    const timeoutMs = attachment.begin(options);
    const mode = this.#mode;
    const queue = mode === UPGRADEABLE ? state.upgradeableQueue : state.queue;
    const abandoned =
      (queue.isEmpty ? state.take(mode, state.barger, false) : undefined) ??
      (await queue.wait(
        state.acquireOperation(attachment, mode, false),
        timeoutMs,
        options?.signal,
      ));
    return this.#guard(new Holder(), mode, abandoned);
  }

  run<T>(work: (guard: G) => T | Promise<T>, options?: WaitOptions): Promise<T> {
    return runLocked(this, work, options);
  }

  runSync<T>(work: (guard: G) => T, options?: WaitOptions): T {
    return runLockedSync(this, work, options);
  }

  #guard(holder: Holder, mode: Mode, abandoned: boolean): G {
    holder.levels[mode]++;
    return new this.#Guard(this.#context, holder, mode, abandoned);
  }

  /**
   * Re-enters a hold that the thread took by a blocking form. Returns undefined if no such hold
   * covers this mode.
   */
  #reenter(holder: Holder, timeoutMs: number): G | undefined {
    const { attachment, state } = this.#context;
    const { levels } = holder;
    const mode = this.#mode;
    if (levels[WRITE] > 0) return this.#guard(holder, mode === READ ? WRITE : mode, false);
    if (mode === READ && levels[READ] + levels[UPGRADEABLE] > 0) {
      state.addRead();
      return this.#guard(holder, READ, false);
    }
    if (levels[UPGRADEABLE] === 0) return undefined;
    if (mode === UPGRADEABLE) return this.#guard(holder, mode, false);

    if (state.raw.isReadByThisThread) throw attachment.deadlockError();
    state.upgradeQueue.block(state.upgradeOperation(attachment, holder, true), timeoutMs);
    return new this.#Guard(this.#context, holder, WRITE, false);
  }
}

/** The `read` member, whose blocking form has a fast path. */
export class ReadMode extends ReaderWriterMode<SharedGuard> {
  readonly #context: Context;

  constructor(context: Context) {
    super(context, READ, Level);
    this.#context = context;
  }

  override acquireSync(options?: WaitOptions): SharedGuard {
    const { attachment, state } = this.#context;
    attachment.begin(options);
    if (!state.raw.readFast()) return super.acquireSync(options);
    const holder = state.blockingHolder;
    holder.levels[READ]++;
    return new FastReadLevel(state.raw, holder);
  }
}
