/// <reference lib="esnext.disposable" preserve="true" />

import { checkCount, checkInteger, checkObject, wrongType } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';
import { isBytes } from '../core/kinds.js';
import { type ByteSource, copyOf, overlaps, partOf, viewBytes } from '../core/views.js';
import type { CachingBufferManager, Rental } from '../memory/index.js';
import { fastViewOf } from './data-view.js';
import { checkAssignedEndian, checkEndian, type Endian } from './endian.js';

/** Options for `new BinaryWriter`. */
export interface BinaryWriterOptions {
  /** The byte order of fixed-size numbers. Default 'little'. */
  endian?: Endian | undefined;
  /** Memory to write into. The writer then never grows. */
  buffer?: ByteSource | undefined;
  /** A pool from which the writer rents its memory. Dispose the writer to give the memory back. */
  pool?: CachingBufferManager | undefined;
}

const MAX_OUTPUT_BYTES = 2 ** 31 - 1;
/** The largest array that V8 keeps inside its heap, where it is far cheaper to allocate. */
const FIRST_CAPACITY = 64;
const SECOND_CAPACITY = 1024;
const NOTHING = new Uint8Array(0);

/** The memory of a `BinaryWriter`: growing, pooled or fixed. */
export class Output {
  /** @internal */
  protected bytes: Uint8Array;
  /** @internal */
  protected at = 0;
  /** @internal Over `bytes`. */
  protected fastView: DataView | undefined;
  /** @internal */
  protected readonly fixed: boolean;
  /** @internal Why it last failed to grow. */
  protected growthError: unknown;
  #endian: Endian;
  readonly #pool: CachingBufferManager | undefined;
  #rental: Rental | undefined;
  #disposed = false;
  #hasReserved = false;

  constructor(options: BinaryWriterOptions = {}) {
    const { endian, buffer, pool } = checkObject('options', options);
    if (pool !== undefined) {
      if (typeof pool?.rent !== 'function')
        throw wrongType('options.pool', 'a CachingBufferManager', pool);
      if (buffer !== undefined)
        throw new TypeError('Give options.buffer or options.pool, not both');
    }
    this.#endian = checkEndian(endian);
    this.fixed = buffer !== undefined;
    this.#pool = pool;
    if (buffer !== undefined) this.bytes = viewBytes('options.buffer', buffer);
    else this.bytes = pool === undefined ? new Uint8Array(FIRST_CAPACITY) : NOTHING;
    this.fastView = fastViewOf(this.bytes);
  }

  /** The byte order in which fixed-size numbers are written. Set it to change the later writes. */
  get endian(): Endian {
    return this.#endian;
  }

  set endian(endian: Endian) {
    this.#endian = checkAssignedEndian(endian);
  }

  /** How many bytes have been written. */
  get position(): number {
    return this.at;
  }

  /** Returns a copy of what has been written, with a buffer of its own. */
  toBytes(): Uint8Array<ArrayBuffer> {
    this.#checkUsable();
    return copyOf(this.bytes, 0, this.at);
  }

  /**
   * Returns what has been written, without a copy. The view is valid until the next write, reset or
   * disposal.
   */
  view(): Uint8Array {
    this.#checkUsable();
    return partOf(this.bytes, 0, this.at);
  }

  /** Returns at least `minSize` bytes at the position. Fill them, and then call `advance`. */
  reserve(minSize: number): Uint8Array {
    this.#checkUsable();
    this.at = this.claim(checkCount('minSize', minSize));
    this.#hasReserved = true;
    return partOf(this.bytes, this.at, this.bytes.length);
  }

  /** Counts the first `count` bytes of the last `reserve` as written. */
  advance(count: number): this {
    this.at += checkInteger('count', count, 0, Math.max(0, this.bytes.length - this.at));
    return this;
  }

  /** Discards what has been written, and keeps the memory for the next writes. */
  reset(): this {
    this.at = 0;
    return this;
  }

  /** Gives pooled memory back. Later use is `ERR_DISPOSED`. */
  dispose(): void {
    this.#disposed = true;
    this.bytes = NOTHING;
    this.at = 0;
    this.#rental?.release();
  }

  /** Calls `dispose`, for `using`. */
  [Symbol.dispose](): void {
    this.dispose();
  }

  /** @internal Moves past `count` new bytes, and returns where they start. May replace `bytes`. */
  protected claim(count: number): number {
    const at = this.at;
    if (at + count > this.bytes.length) this.#grow(at + count);
    this.at = at + count;
    return at;
  }

  /**
   * @internal `source`, or a copy if it lies in the writer's own memory, where writing or growing
   * could change it before it has been read.
   */
  protected apart<T extends ArrayBufferView>(source: T): T {
    const isExposed = this.fixed || this.#hasReserved || this.#rental !== undefined;
    if (!isExposed || !overlaps(source, this.bytes)) return source;
    const { buffer } = copyOf(viewBytes('value', source), 0, source.byteLength);
    return (
      isBytes(source) ? new Uint8Array(buffer) : Reflect.construct(source.constructor, [buffer])
    ) as T;
  }

  #checkUsable(): void {
    if (this.#disposed) throw new LatchworkError('ERR_DISPOSED', 'The writer was disposed');
    if (this.at > this.bytes.length) {
      throw new LatchworkError('ERR_DISPOSED', "The writer's memory was transferred or shrunk");
    }
  }

  #grow(needed: number): void {
    this.#checkUsable();
    try {
      this.#replaceMemory(needed);
    } catch (error) {
      this.growthError = error;
      throw error;
    }
  }

  #replaceMemory(needed: number): void {
    const limit = this.fixed ? this.bytes.length : MAX_OUTPUT_BYTES;
    if (needed > limit) {
      throw new LatchworkError(
        'ERR_LIMIT',
        `${needed - this.at} bytes at offset ${this.at} exceed the writer's ${limit}`,
        { offset: this.at },
      );
    }
    const doubled = Math.min(limit, Math.max(needed, 2 * this.bytes.length));
    const rental = this.#pool && rentRoom(this.#pool, needed, doubled);
    const bytes = rental?.bytes ?? new Uint8Array(Math.max(doubled, SECOND_CAPACITY));
    if (this.at > 0) bytes.set(this.bytes);
    this.#rental?.release();
    this.#rental = rental;
    this.bytes = bytes;
    this.fastView = fastViewOf(bytes);
  }
}

/** A pool that refuses the generous size may still have the needed one. */
function rentRoom(pool: CachingBufferManager, needed: number, generous: number): Rental {
  try {
    return pool.rent(generous);
  } catch (error) {
    if (needed === generous) throw error;
    return pool.rent(needed);
  }
}
