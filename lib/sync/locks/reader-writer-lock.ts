// The public `ReaderWriterLock`. The algorithm is in raw-reader-writer-lock.ts.

import { checkBoolean, checkObject, checkUint32, wrongType } from '../../core/arguments.js';
import type { WaitOptions } from '../../core/wait-options.js';
import {
  Attachment,
  type Handle,
  type OpenSyncOptions,
  type SyncOptions,
} from '../shared/attachment.js';
import type { Layout } from '../shared/header.js';
import { Waitable } from '../shared/shared-object.js';
import { READER_WRITER_WORDS, UPGRADEABLE, WRITE } from './raw-reader-writer-lock.js';
import {
  type Context,
  type UpgradeableGuard,
  UpgradeableLevel,
  type WriteGuard,
  WriteLevel,
} from './reader-writer-guards.js';
import { ReaderWriterMode, ReadMode } from './reader-writer-mode.js';
import { type Holder, ReaderWriterState } from './reader-writer-state.js';
import type { SharedLock } from './shared-lock.js';

export const LAYOUT: Layout = { kind: 'ReaderWriterLock', words: READER_WRITER_WORDS, waits: true };

/** The option of a `ReaderWriterLock` that allows re-entry. */
export interface RecursionOptions {
  /**
   * Lets the blocking forms re-enter: a repeated read is granted at once, a read under the thread's
   * own write counts as another write, and a write under its own upgradeable hold is an upgrade.
   * Default false.
   */
  recursive?: boolean | undefined;
}

/**
 * A record of the holds that `ReaderWriterLock#releaseAll` released. Pass it to `restoreSync` once,
 * on the same thread.
 */
export interface LockCookie {
  /** Marks the object as a cookie. Treat the cookie as opaque. */
  readonly kind: 'LockCookie';
}

const cookies = new WeakMap<LockCookie, { state: ReaderWriterState; holder: Holder }>();

function isRecursive(options: RecursionOptions = {}): boolean {
  return checkBoolean('options.recursive', checkObject('options', options).recursive ?? false);
}

/**
 * Many readers or one writer, across threads or processes. A waiting writer holds new readers back,
 * and neither side starves. A blocking form that cannot proceed while this thread holds the lock
 * throws `ERR_DEADLOCK`.
 */
export class ReaderWriterLock extends Waitable<'ReaderWriterLock'> {
  /** The shared mode: any number of readers hold it together while nobody writes. */
  readonly read: SharedLock;
  /** The exclusive mode: one writer holds it, with no readers. */
  readonly write: SharedLock<WriteGuard>;
  /**
   * A read mode that only one holder has at a time, beside any readers, and that can upgrade to
   * writing.
   */
  readonly upgradeable: SharedLock<UpgradeableGuard>;
  readonly #context: Context;

  /** Creates a lock for the threads of this process. */
  constructor(options?: SyncOptions & RecursionOptions);
  /** @internal */
  constructor(attachment: Attachment, recursive: boolean);
  constructor(source?: (SyncOptions & RecursionOptions) | Attachment, recursive = false) {
    super(source instanceof Attachment ? source : Attachment.create(LAYOUT, source));
    const { attachment } = this;
    const context = {
      attachment,
      state: attachment.region.state(ReaderWriterState),
      isRecursive: source instanceof Attachment ? recursive : isRecursive(source),
    };
    this.#context = context;
    this.read = new ReadMode(context);
    this.write = new ReaderWriterMode(context, WRITE, WriteLevel);
    this.upgradeable = new ReaderWriterMode(context, UPGRADEABLE, UpgradeableLevel);
  }

  /** Attaches to the lock whose `handle` another thread or process has sent. */
  static from(handle: Handle<'ReaderWriterLock'>): ReaderWriterLock {
    return new ReaderWriterLock(
      Attachment.from(LAYOUT, handle),
      isRecursive(handle as RecursionOptions),
    );
  }

  /**
   * Opens the lock called `name`, which processes share, and creates it if it is missing. Needs the
   * native addon.
   */
  static open(name: string, options?: OpenSyncOptions & RecursionOptions): ReaderWriterLock {
    const recursive = isRecursive(options);
    return new ReaderWriterLock(Attachment.open(LAYOUT, name, options), recursive);
  }

  override get handle(): Handle<'ReaderWriterLock'> {
    const options: RecursionOptions = { recursive: this.#context.isRecursive };
    return { ...super.handle, ...options };
  }

  /** How many write holds there have been, modulo 2^32. Pass it to `anyWritersSince` later. */
  get writerSequence(): number {
    return this.#context.state.raw.sequence >>> 0;
  }

  /**
   * Returns whether anybody has taken a write hold since `writerSequence` was `sequence`. This
   * thread's current write hold is not counted.
   */
  anyWritersSince(sequence: number): boolean {
    const writers = (this.writerSequence - checkUint32('sequence', sequence)) >>> 0;
    return writers > (this.#context.state.raw.isWrittenHere ? 1 : 0);
  }

  /**
   * Releases every hold that this thread took by a blocking form, and returns a cookie for
   * `restoreSync`. The guards stay valid.
   */
  releaseAll(): LockCookie {
    const { attachment, state } = this.#context;
    attachment.checkOpen();
    const cookie: LockCookie = { kind: 'LockCookie' };
    cookies.set(cookie, { state, holder: state.suspend() });
    return cookie;
  }

  /**
   * Blocks until the thread again has the holds that `releaseAll` released, except those whose
   * guards were released meanwhile. After a timeout the cookie can be used again.
   */
  restoreSync(cookie: LockCookie, options?: WaitOptions): { abandoned: boolean } {
    const { attachment, state } = this.#context;
    const timeoutMs = attachment.begin(options);
    const saved = cookies.get(cookie);
    if (saved?.state !== state) throw wrongType('cookie', 'an unused cookie of this lock', cookie);
    const abandoned = state.resume(attachment, saved.holder, timeoutMs);
    cookies.delete(cookie);
    return { abandoned };
  }
}
