// The guards of a reader-writer lock, with their upgrades and downgrades.

import { LatchworkError } from '../../core/errors.js';
import type { WaitOptions } from '../../core/wait-options.js';
import type { Attachment } from '../shared/attachment.js';
import type { WaitOperation } from '../waiting/wait-operation.js';
import { type Mode, type RawReaderWriterLock, READ, WRITE } from './raw-reader-writer-lock.js';
import type { Holder, ReaderWriterState } from './reader-writer-state.js';
import type { SharedGuard } from './shared-lock.js';

/** The write hold of a `ReaderWriterLock`. */
export interface WriteGuard extends SharedGuard {
  /** Releases this guard and returns a read guard. No writer can enter in between. */
  downgrade(): SharedGuard;
}

/**
 * A read hold that only one holder has at a time, and which can therefore become a write hold.
 * Releasing the write guard goes back to this one. Upgrading a released guard is `ERR_DISPOSED`.
 */
export interface UpgradeableGuard extends WriteGuard {
  /**
   * Keeps new readers out, waits for the current readers to leave, and resolves with a write guard.
   */
  upgrade(options?: WaitOptions): Promise<WriteGuard>;
  /**
   * Blocks the thread until the readers have left, and returns a write guard. Throws `ERR_DEADLOCK`
   * if this thread is one of them.
   */
  upgradeSync(options?: WaitOptions): WriteGuard;
  /** Returns a write guard if the upgrade needs no waiting, and otherwise undefined. */
  tryUpgrade(): WriteGuard | undefined;
}

/** One lock object, as its modes and guards need it. */
export interface Context {
  readonly attachment: Attachment;
  readonly state: ReaderWriterState;
  readonly isRecursive: boolean;
}

/**
 * The guard of one level of a hold. Whoever creates it has already counted the level in `holder`.
 */
export class Level implements SharedGuard {
  readonly abandoned: boolean;
  protected readonly context: Context;
  protected readonly holder: Holder;
  #mode: Mode | undefined;

  constructor(context: Context, holder: Holder, mode: Mode, abandoned: boolean) {
    this.abandoned = abandoned;
    this.context = context;
    this.holder = holder;
    this.#mode = mode;
  }

  release(): void {
    const mode = this.#mode;
    if (mode === undefined) return;
    this.#mode = undefined;
    this.context.state.drop(this.holder, mode);
  }

  [Symbol.dispose](): void {
    this.release();
  }

  protected checkHeld(): void {
    if (this.#mode !== undefined && !this.holder.isSuspended) return;
    throw new LatchworkError(
      'ERR_DISPOSED',
      `This guard of ${this.context.attachment.label} was released`,
    );
  }
}

/** The guard of a read that needed no waiting. It is a `Level` with fewer fields to allocate. */
export class FastReadLevel implements SharedGuard {
  readonly #raw: RawReaderWriterLock;
  #holder: Holder | undefined;

  constructor(raw: RawReaderWriterLock, holder: Holder) {
    this.#raw = raw;
    this.#holder = holder;
  }

  get abandoned(): boolean {
    return false;
  }

  release(): void {
    const holder = this.#holder;
    if (holder === undefined) return;
    this.#holder = undefined;
    holder.levels[READ]--;
    if (!holder.isSuspended) this.#raw.endRead();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

export class WriteLevel extends Level implements WriteGuard {
  downgrade(): SharedGuard {
    this.checkHeld();
    const { context, holder } = this;
    context.state.addRead();
    holder.levels[READ]++;
    this.release();
    return new Level(context, holder, READ, this.abandoned);
  }
}

export class UpgradeableLevel extends WriteLevel implements UpgradeableGuard {
  async upgrade(options?: WaitOptions): Promise<WriteGuard> {
    const timeoutMs = this.context.attachment.begin(options);
    await this.context.state.upgradeQueue.wait(this.#operation(false), timeoutMs, options?.signal);
    return this.#writeGuard();
  }

  upgradeSync(options?: WaitOptions): WriteGuard {
    const { attachment, state, isRecursive } = this.context;
    const timeoutMs = attachment.begin(options);
    const operation = this.#operation(true);
    const { levels } = this.holder;
    if (levels[WRITE] > 0 && isRecursive && this.holder === state.blockingHolder) levels[WRITE]++;
    else if (levels[WRITE] > 0 || state.raw.isReadByThisThread) throw attachment.deadlockError();
    else state.upgradeQueue.block(operation, timeoutMs);
    return this.#writeGuard();
  }

  tryUpgrade(): WriteGuard | undefined {
    this.context.attachment.checkOpen();
    if (this.#operation(false).attempt() !== undefined) return this.#writeGuard();
    this.context.state.raw.cancelUpgrade();
    return undefined;
  }

  #operation(blocks: boolean): WaitOperation<boolean> {
    this.checkHeld();
    const { attachment, state } = this.context;
    return state.upgradeOperation(attachment, this.holder, blocks, () => this.checkHeld());
  }

  #writeGuard(): WriteGuard {
    return new WriteLevel(this.context, this.holder, WRITE, false);
  }
}
