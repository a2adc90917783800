// One thread's view of a shared object's memory, and the table that keeps that view unique.

import { fallbackWaits } from '../../backend/fallback/index.js';
import { backend, nativeWaits } from '../../backend/index.js';
import type { WaitKernels } from '../../backend/kernels.js';
import { LatchworkError } from '../../core/errors.js';
import {
  byteLengthOf,
  checkHeader,
  HEADER_BYTES,
  headerOf,
  idOf,
  type Layout,
  newHead,
  PARAMETER,
  type Setup,
  SLEEPS_NATIVELY,
} from './header.js';
import type { Scope } from './scope.js';
import { threadScope } from './thread-scope.js';

/** What a thread knows about one object: its holds and its pending waits. */
export interface LocalState {
  readonly isBusy: boolean;
}

// A thread has one Region for each object, however often it attaches, so that recursion, lock order
// and deadlock detection see all that the thread holds.
const known = new Map<string, WeakRef<Region>>();
const finalizer = new FinalizationRegistry<string>((key) => {
  if (known.get(key)?.deref() === undefined) known.delete(key);
});

/** The shared memory of one object, as one thread sees it. */
export class Region {
  readonly layout: Layout;
  readonly header: Int32Array;
  /** The fixed part of the payload. */
  readonly words: Int32Array;
  readonly waits: WaitKernels;
  readonly scope: Scope;
  #state: LocalState | undefined;

  static create(layout: Layout, setup: Setup): Region {
    const buffer = new SharedArrayBuffer(byteLengthOf(layout, setup.parameter));
    new Uint8Array(buffer).set(newHead(layout, setup, nativeWaits !== undefined));
    return new Region(layout, buffer, nativeWaits ?? fallbackWaits, threadScope());
  }

  static attach(expected: Layout, buffer: SharedArrayBuffer): Region {
    const layout = checkHeader(expected, buffer, 'The handle');
    const header = headerOf(buffer);
    const waits = header[SLEEPS_NATIVELY] ? nativeWaits : fallbackWaits;
    if (waits === undefined) {
      throw new LatchworkError(
        'ERR_NATIVE_REQUIRED',
        `This ${layout.kind} was made on the native backend, whose sleepers the fallback cannot wake. ${backend.reason}`,
      );
    }
    const id = idOf(header);
    return Region.find(id) ?? new Region(layout, buffer, waits, threadScope()).remember(id);
  }

  static find(key: string): Region | undefined {
    return known.get(key)?.deref();
  }

  constructor(layout: Layout, buffer: ArrayBufferLike, waits: WaitKernels, scope: Scope) {
    this.layout = layout;
    this.header = headerOf(buffer);
    this.words = new Int32Array(buffer, HEADER_BYTES, layout.words);
    this.waits = waits;
    this.scope = scope;
  }

  get parameter(): number {
    return this.header[PARAMETER];
  }

  /** Whether waiters sleep in the addon, where the notice of a death can wake them. */
  get sleepsNatively(): boolean {
    return this.waits === nativeWaits;
  }

  /** The bytes that follow the fixed words in a sized layout. */
  get bytes(): Uint8Array {
    return new Uint8Array(this.words.buffer, HEADER_BYTES + this.words.byteLength);
  }

  get isBusy(): boolean {
    return this.#state?.isBusy ?? false;
  }

  /**
   * Returns this thread's state for the object, and creates it on first use. All callers must pass
   * the same class.
   */
  state<State extends LocalState>(Type: new (region: Region) => State): State {
    this.#state ??= new Type(this);
    return this.#state as State;
  }

  /**
   * Drops the state, which caches the thread's owner id. Call it when that id changes, which
   * happens only while the state is not busy.
   */
  forgetState(): void {
    this.#state = undefined;
  }

  /** Lets `find` return this region under `key`, until the region is collected. */
  remember(key: string): this {
    if (Region.find(key) !== this) {
      known.set(key, new WeakRef(this));
      finalizer.register(this, key);
    }
    return this;
  }
}
