// The scope of a named object. It detects dead owners through locks on the object's file, and
// serves promise waits through the addon's watcher threads.

import type { WaitKernels } from '../../backend/kernels.js';
import type { SystemCalls } from '../../backend/system.js';
import { LatchworkError } from '../../core/errors.js';
import { Ticker } from '../../core/ticker.js';
import { noteLiveOwner } from './death-notices.js';
import { LAST_OWNER } from './header.js';
import { OWNER_LIMIT, type Scope } from './scope.js';
import { threadFacts } from './thread-facts.js';
import { currentThreadId } from './thread-id.js';

// A tag is a process id, with the thread's id above it as far as that fits.
const PID_LIMIT = 2 ** 22;
const LAST_NAMED_THREAD = 2 ** 13 - 1;
const ownTag = (): number =>
  (process.pid % PID_LIMIT) + Math.min(currentThreadId(), LAST_NAMED_THREAD) * PID_LIMIT || 1;

/** Returns the ids in a live owner's tag. The thread's id is undefined if it did not fit. */
export function threadOfTag(tag: number): { pid: number; threadId: number | undefined } {
  const thread = Math.floor(tag / PID_LIMIT);
  return { pid: tag % PID_LIMIT, threadId: thread === LAST_NAMED_THREAD ? undefined : thread };
}

const MAX_CLAIM_ATTEMPTS = 10_000;
const LINGER_MS = 100;

/** The callbacks of this thread's pending watches, by the token that the addon gave each. */
const watches = new Map<number, () => void>();
let startedWatcher: number | undefined;

function onWatchEnded(token: number): void {
  const onChange = watches.get(token);
  watches.delete(token);
  onChange?.();
}

/** Scopes that no object retains, but that must stay open until their holds and waits end. */
const lingering = new Map<Scope, () => boolean>();
const lingerChecker = new Ticker(LINGER_MS, () => {
  for (const [scope, tryClose] of lingering) if (tryClose()) lingering.delete(scope);
  return lingering.size > 0;
});

/**
 * The processes that have one file open. This thread is alive to them for as long as it keeps its
 * claim on the file, however long it stalls, and the kernel ends the claim if it dies.
 */
export class FileScope implements Scope {
  self = 0;
  readonly #system: SystemCalls;
  readonly #waits: WaitKernels;
  readonly #identity: string;
  #file: number | undefined;
  #retained = 0;

  constructor(system: SystemCalls, waits: WaitKernels, identity: string) {
    this.#identity = identity;
    this.#system = system;
    this.#waits = waits;
  }

  get isOpen(): boolean {
    return this.#file !== undefined;
  }

  /**
   * Takes ownership of `file`, and claims a new owner id. An earlier id is not reused, because
   * another thread may just have seen it dead and would then take over a lock that is held under
   * it.
   */
  open(file: number, header: Int32Array): void {
    for (let attempt = 0; attempt < MAX_CLAIM_ATTEMPTS; attempt++) {
      const id = (Atomics.add(header, LAST_OWNER, 1) + 1) & (OWNER_LIMIT - 1);
      if (id !== 0 && this.#system.claimOwner(file, id, ownTag())) {
        this.self = id;
        this.#file = file;
        threadFacts().claims.add(this.#claimOf(id));
        return;
      }
    }
    throw new LatchworkError('ERR_SYSTEM', "Another program has locked the object's file");
  }

  isDead(owner: number): boolean {
    const tag = owner === this.self ? undefined : this.#tagOf(owner);
    if (tag) noteLiveOwner(tag % PID_LIMIT);
    return tag === 0;
  }

  isThisThread(owner: number): boolean {
    return owner === this.self || threadFacts().claims.has(this.#claimOf(owner));
  }

  describe(owner: number): string {
    if (this.isThisThread(owner)) return 'this thread';
    const tag = this.#tagOf(owner);
    if (!tag) return 'a process that has ended';
    const { pid, threadId } = threadOfTag(tag);
    if (threadId === 0) return `process ${pid}`;
    return `${threadId === undefined ? 'a worker' : `thread ${threadId}`} of process ${pid}`;
  }

  watch(words: Int32Array, index: number, expected: number, onChange: () => void): () => void {
    startedWatcher ??= this.#system.startWatcher(onWatchEnded);
    const watcher = startedWatcher;
    const token = this.#system.watch(words, index, expected, watcher);
    watches.set(token, onChange);
    return () => {
      watches.delete(token);
      this.#system.cancelWatch(token, watcher);
    };
  }

  wakeWatchers(words: Int32Array, index: number, previous: number): void {
    this.#waits.wakeAll(words, index, previous);
  }

  notifyOnExit(words: Int32Array, index: number): void {
    if (this.#file !== undefined) this.#system.notifyOnExit(words, index, this.#file);
  }

  retain(): void {
    this.#retained++;
  }

  release(isBusy: () => boolean): void {
    this.#retained--;
    const tryClose = (): boolean => {
      if (this.#retained > 0 || this.#file === undefined) return true;
      if (isBusy()) return false;
      this.#system.closeFile(this.#file);
      this.#file = undefined;
      threadFacts().claims.delete(this.#claimOf(this.self));
      return true;
    };
    if (tryClose()) return;
    lingering.set(this, tryClose);
    lingerChecker.run(false);
  }

  #claimOf(owner: number): string {
    return `${this.#identity} ${owner}`;
  }

  #tagOf(owner: number): number | undefined {
    if (this.#file === undefined || owner <= 0 || owner >= OWNER_LIMIT) return undefined;
    return this.#system.tagOfOwner(this.#file, owner);
  }
}
