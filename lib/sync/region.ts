import { threadId } from 'node:worker_threads';
import { fallbackWaits } from '../backend/fallback/index.js';
import { nativeWaits } from '../backend/index.js';
import type { WaitKernels } from '../backend/kernels.js';
import { wrongType } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';
import { isSharedBuffer } from '../core/views.js';

/** Lets another thread attach with `from`. Survives structured cloning; treat it as opaque. */
export interface Handle<Kind extends string> {
  readonly kind: Kind;
}

interface BufferHandle extends Handle<string> {
  readonly buffer: SharedArrayBuffer;
}

/** What a kind of shared object keeps in its region. */
export interface Layout {
  readonly kind: string;
  /** Stored in the header. Never reused for another kind. */
  readonly code: number;
  /** The least size of the payload. */
  readonly words: number;
  /** Whether threads sleep on it, and so must agree on how. */
  readonly sleeps: boolean;
}

// The header, in 32-bit words. The payload follows on the next cache line.
const MAGIC = 0;
const VERSION = 1;
const KIND = 2;
const SLEEPS_NATIVELY = 3;
const HEADER_BYTES = 64;

const MAGIC_VALUE = 0x6b77746c; // 'ltwk'
/** Covers the header and every kind's payload. */
const LAYOUT_VERSION = 1;

/** The shared memory of one object, as one thread sees it. */
export class Region {
  /** The payload. */
  readonly words: Int32Array;
  readonly waits: WaitKernels;
  /** What this thread is called in lock words. Never 0. */
  readonly self: number = threadId + 1;
  readonly handle: Handle<string>;

  static create(layout: Layout): Region {
    const buffer = new SharedArrayBuffer(HEADER_BYTES + 4 * layout.words);
    const header = new Int32Array(buffer);
    header[MAGIC] = MAGIC_VALUE;
    header[VERSION] = LAYOUT_VERSION;
    header[KIND] = layout.code;
    header[SLEEPS_NATIVELY] = layout.sleeps && nativeWaits ? 1 : 0;
    return new Region(layout, buffer, nativeWaits ?? fallbackWaits);
  }

  static attach(layout: Layout, handle: Handle<string>): Region {
    const buffer = (handle as BufferHandle | undefined)?.buffer;
    if (!isSharedBuffer(buffer) || buffer.byteLength < HEADER_BYTES) {
      throw wrongType('handle', `the handle of a ${layout.kind}`, handle);
    }
    const header = new Int32Array(buffer, 0, HEADER_BYTES / 4);
    if (header[MAGIC] !== MAGIC_VALUE || header[KIND] !== layout.code) {
      throw wrongType('handle', `the handle of a ${layout.kind}`, handle.kind);
    }
    if (header[VERSION] !== LAYOUT_VERSION || buffer.byteLength < HEADER_BYTES + 4 * layout.words) {
      throw new LatchworkError(
        'ERR_INCOMPATIBLE',
        `This ${layout.kind} has layout version ${header[VERSION]}, not ${LAYOUT_VERSION}`,
      );
    }
    const waits = header[SLEEPS_NATIVELY] ? nativeWaits : fallbackWaits;
    if (waits === undefined) {
      throw new LatchworkError(
        'ERR_NATIVE_REQUIRED',
        `This ${layout.kind} was made on the native backend, whose sleepers the fallback cannot wake`,
      );
    }
    return new Region(layout, buffer, waits);
  }

  private constructor(layout: Layout, buffer: SharedArrayBuffer, waits: WaitKernels) {
    this.words = new Int32Array(buffer, HEADER_BYTES);
    this.waits = waits;
    this.handle = { kind: layout.kind, buffer } as BufferHandle;
  }
}
