import type { Endian } from '../binary/endian.js';
import { rebase } from '../binary/input-errors.js';
import type { Shortage } from '../binary/number-reader.js';
import { BinaryReader } from '../binary/reader.js';
import { checkInteger } from '../core/arguments.js';
import { isLatchworkError, LatchworkError } from '../core/errors.js';
import type { Rental } from '../memory/index.js';
import { CHUNK_BYTES, pool } from './buffers.js';

/** What `attempt` gives when the value is not all there yet. */
export const SHORT: unique symbol = Symbol('short');

const DEFAULT_MAX_LENGTH = 64 * 1024 * 1024;
/** Room for a length prefix, or a few small fields, beside a value of the greatest length. */
const SLACK_BYTES = 1024;
const NOTHING = new Uint8Array(0);

export function checkMaxLength(maxLength: number = DEFAULT_MAX_LENGTH): number {
  return checkInteger('options.maxLength', maxLength, 0, 2 ** 30);
}

/**
 * The part of a stream that has arrived and is not yet consumed, in one piece, so that the in-memory
 * reader can parse it. A parse that runs out of bytes is simply tried again when there are more.
 */
export class ReadBuffer {
  /** Whether the input has ended, so that no more bytes will come. */
  isFinal = false;
  /** Whether more bytes, or the end of the input, have arrived since the last attempt. */
  hasNews = false;
  /** After a short attempt: how many unread bytes it needs at least, and what it would have thrown. */
  needed = 0;
  shortError: unknown;
  readonly #maxLength: number;
  #rental: Rental | undefined;
  #memory: Uint8Array = NOTHING;
  #end = 0;
  /** The stream's offset at the start of the memory. */
  #origin = 0;
  #reader: BinaryReader;

  constructor(endian: Endian, maxLength: number) {
    this.#maxLength = maxLength;
    this.#reader = this.#newReader(0, undefined, endian);
  }

  /** The byte order of the next attempt. An attempt that succeeds may change it. */
  get endian(): Endian {
    return this.#reader.endian;
  }

  set endian(endian: Endian) {
    this.#reader.endian = endian;
  }

  /** The stream's offset of the first unread byte. */
  get position(): number {
    return this.#origin + this.#reader.position;
  }

  get length(): number {
    return this.#end - this.#reader.position;
  }

  /** A view of the unread bytes, which is valid until the next call of `room`. */
  get unread(): Uint8Array {
    return this.#memory.subarray(this.#reader.position, this.#end);
  }

  consume(count: number): void {
    this.#reader.position += count;
  }

  /** Empties the buffer, and goes on at another offset of the stream. */
  restartAt(position: number): void {
    this.#origin = position;
    this.#end = 0;
    this.isFinal = false;
    this.#reader = this.#newReader(0, undefined);
  }

  /** Free memory after the unread bytes. It grows with what has arrived, not with what is claimed. */
  room(minBytes: number = CHUNK_BYTES): Uint8Array {
    const { length } = this;
    if (length === 0 || this.#memory.length - this.#end < minBytes) {
      const { position, shortage } = this.#reader;
      const size = Math.max(2 * length, length + minBytes, 4 * CHUNK_BYTES);
      if (this.#memory.length >= size && this.#memory.length <= 8 * size) {
        this.#memory.copyWithin(0, position, this.#end);
      } else {
        const rental = pool.rent(Math.min(size, 2 ** 31 - 1));
        rental.bytes.set(this.unread);
        this.#rental?.release();
        this.#rental = rental;
        this.#memory = rental.bytes;
      }
      this.#origin += position;
      this.#end = length;
      this.#reader = this.#newReader(
        0,
        shortage && { ...shortage, start: shortage.start - position, end: shortage.end - position },
      );
    }
    return this.#memory.subarray(this.#end);
  }

  /**
   * Adds the first `count` bytes of the last `room` to the unread bytes. A count of 0 marks the end
   * of the stream.
   */
  commit(count: number): void {
    this.#end += count;
    this.isFinal = count === 0;
    this.hasNews = true;
    this.#reader = this.#newReader(this.#reader.position, this.#reader.shortage);
  }

  append(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.room(bytes.length).set(bytes);
    this.commit(bytes.length);
  }

  /** Consumes what `read` parses, or nothing. Errors have the stream's offsets. */
  attempt<T>(read: (reader: BinaryReader) => T): T | typeof SHORT {
    const reader = this.#reader;
    const { position: start, endian } = reader;
    this.hasNews = false;
    try {
      return read(reader);
    } catch (error) {
      reader.position = start;
      // The next attempt starts again from the bytes that came before any change of byte order.
      reader.endian = endian;
      return this.#explain(error, start);
    }
  }

  /** Gives the memory back. No read may be writing into it. */
  release(): void {
    this.#rental?.release();
    this.#memory = NOTHING;
    this.restartAt(this.position);
  }

  #explain(thrown: unknown, start: number): typeof SHORT {
    const isTruncation = isLatchworkError(thrown) && thrown.code === 'ERR_TRUNCATED';
    // That of a nested message, say, which no more bytes would mend.
    if (isTruncation && !this.isFinal && thrown !== this.#reader.shortError) throw thrown;
    const error = rebase(thrown, this.#origin);
    if (!isTruncation) throw error;
    this.shortError = error;
    this.needed = Math.max(this.length + 1, this.#reader.neededEnd - start);
    if (this.needed <= this.#maxLength + SLACK_BYTES) return SHORT;
    const { position: offset } = this;
    throw new LatchworkError(
      'ERR_LIMIT',
      `The value at offset ${offset} exceeds options.maxLength, ${this.#maxLength} bytes`,
      { offset },
    );
  }

  #newReader(
    position: number,
    shortage: Shortage | undefined,
    endian: Endian = this.endian,
  ): BinaryReader {
    const bytes = this.#memory.subarray(0, this.#end);
    const reader = new BinaryReader(bytes, { endian, maxLength: this.#maxLength });
    reader.position = position;
    reader.isPartial = !this.isFinal;
    reader.shortage = shortage;
    return reader;
  }
}
