import { checkBoolean, checkFunction, checkObject, wrongType } from '../../core/arguments.js';
import { type Guard, isThenable } from '../../core/lock.js';
import {
  QueuedSynchronizer,
  type QueuedWaitOptions,
  type SynchronizerOptions,
} from '../queued-synchronizer.js';
import { type AsyncLock, lockOf } from './async-lock.js';
import { CallbackGuard } from './callback-guard.js';
import { KeyQueue } from './key-queue.js';
import { Claim, KeyTable } from './key-table.js';

/** Options for taking the keys of a `KeyedLock`. */
export interface KeyOptions {
  /** Admits other shared holders of the same keys. Default false. */
  shared?: boolean | undefined;
}

function checkKey<Key>(key: Key): Key {
  if (key !== undefined && key !== null) return key;
  throw wrongType('Each key', 'a value', key);
}

function isShared(options: KeyOptions | undefined): boolean {
  return (
    options !== undefined &&
    checkBoolean('options.shared', checkObject('options', options).shared ?? false)
  );
}

function claimOf<Key>(keys: Key | readonly Key[], options: KeyOptions | undefined): Claim<Key> {
  if (!Array.isArray(keys)) return new Claim(checkKey(keys as Key), undefined, isShared(options));
  const otherKeys = Array.from(new Set<Key>(keys), checkKey);
  return new Claim(otherKeys.shift(), otherKeys, isShared(options));
}

/**
 * A lock for each key, which exists only while the key is in use. Keys compare as in a `Map`, and
 * an array is several keys, which are taken together without deadlock.
 *
 * @example await accounts.run([from, to], () => transfer(from, to));
 */
export class KeyedLock<Key = unknown> extends QueuedSynchronizer<Claim<Key>, Guard> {
  readonly #table: KeyTable<Key>;

  constructor(options?: SynchronizerOptions) {
    const table = new KeyTable<Key>();
    super(options, (wake) => new KeyQueue(wake, table));
    this.#table = table;
  }

  /** How many keys are held or waited for. */
  get size(): number {
    return this.#table.size;
  }

  /** Whether any of the keys is held or waited for. */
  isBusy(keys: Key | readonly Key[]): boolean {
    return (Array.isArray(keys) ? keys : [keys]).some((key) => this.#table.has(key));
  }

  /** Waits until it holds all of `keys`. Rejects with `ERR_TIMEOUT`, or with the signal's reason. */
  acquire(keys: Key | readonly Key[], options?: QueuedWaitOptions & KeyOptions): Promise<Guard> {
    try {
      return this.enter(claimOf(keys, options), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Returns a guard if all of `keys` can be taken without waiting, and otherwise undefined. */
  tryAcquire(keys: Key | readonly Key[], options?: KeyOptions): Guard | undefined {
    return this.tryEnter(claimOf(keys, options));
  }

  /** Holds `keys` until `work` has settled, and returns the result of `work`. */
  async run<T>(
    keys: Key | readonly Key[],
    work: (guard: Guard) => T | Promise<T>,
    options?: QueuedWaitOptions & KeyOptions,
  ): Promise<T> {
    // With `runLocked`, each waiter would also keep a closure over its keys.
    checkFunction('work', work);
    const guard = await this.acquire(keys, options);
    try {
      const result = work(guard);
      return isThenable(result) ? await result : result;
    } finally {
      guard.release();
    }
  }

  /** Returns a lock that takes `keys`, for code that expects a plain `Lock`. */
  for(keys: Key | readonly Key[], options?: KeyOptions): AsyncLock {
    const checked = claimOf(keys, options);
    const claim = (): Claim<Key> => new Claim(checked.key, checked.otherKeys, checked.isShared);
    return lockOf(
      (wait) => this.enter(claim(), wait),
      () => this.tryEnter(claim()),
    );
  }

  protected canGrant(claim: Claim<Key>): boolean {
    return claim.hasJoined ? claim.missing === 0 : this.#table.isFree(claim);
  }

  protected grant(claim: Claim<Key>): Guard {
    if (!claim.hasJoined) this.#table.join(claim);
    return new CallbackGuard(this.#giveBack, claim);
  }

  protected override isHeld(): boolean {
    return this.size > 0;
  }

  readonly #giveBack = (claim: Claim<Key>): void => {
    this.#table.leave(claim);
    this.wake();
  };
}
