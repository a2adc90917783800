import { kernels } from '../backend/index.js';
import { checkCount, checkFunction } from '../core/arguments.js';
import { type ErrorCode, isLatchworkError } from '../core/errors.js';
import { copyOf, partOf } from '../core/views.js';
import { decodeBigInt, decodeBigLeb128, MAX_BIGINT_BYTES } from './bigint.js';
// biome-ignore lint/suspicious/noImportCycles: The exported Codec and BinaryReader name each other.
import type { Codec } from './codec.js';
import { formatDecimal } from './decimal.js';
import { convertEndian, elementBytes, type NumericArray } from './endian.js';
import {
  type BigIntOptions,
  type Format,
  type FramingOptions,
  findNul,
  formatOf,
  type TextOptions,
  unitBytes,
} from './framing.js';
import { badInput } from './input-errors.js';
import {
  checkLeb128Type,
  decodeInto,
  type Leb128Arrays,
  type Leb128Type,
  newLeb128Array,
} from './leb128.js';
import { NumberReader, type Shortage } from './number-reader.js';
import { MAX_NUMBER_TEXT_CHARS, parseBigInt, parseNumber } from './number-text.js';
import {
  asBuffer,
  decodeShortAscii,
  decodeText,
  MAX_STRING_BYTES,
  SHORT_READ_BYTES,
} from './text.js';

/**
 * Reads values from bytes in memory. Bad input throws a `LatchworkError` with an `offset`
 * (`ERR_TRUNCATED`, `ERR_OVERFLOW`, `ERR_CORRUPT` or `ERR_LIMIT`) and leaves the position unchanged.
 */
export class BinaryReader extends NumberReader {
  #buffer: Buffer | undefined;
  /** Where the payload of the last frame ends. */
  #frameEnd = 0;

  /** Moves the position forward by `length` bytes. */
  skip(length: number): void {
    this.take(checkCount('length', length));
  }

  /** Reads `length` bytes, and returns a copy with a buffer of its own. */
  readBytes(length: number): Uint8Array<ArrayBuffer> {
    return copyOf(this.bytes, this.#takeBlock(length), this.at);
  }

  /** Reads `length` bytes, and returns a view of the input without a copy. */
  readView(length: number): Uint8Array {
    return partOf(this.bytes, this.#takeBlock(length), this.at);
  }

  /**
   * Reads a framed block of bytes, and returns a copy. By default its length comes first, as
   * unsigned LEB128.
   */
  readFramedBytes(options?: FramingOptions): Uint8Array<ArrayBuffer> {
    const start = this.#takeFrame('The block', formatOf(options), Infinity);
    return copyOf(this.bytes, start, this.#frameEnd);
  }

  /**
   * Reads a string: by default, UTF-8 behind an unsigned LEB128 byte count. Undecodable bytes are
   * `ERR_CORRUPT`.
   */
  readString(options?: TextOptions): string {
    const format = formatOf(options);
    const offset = this.at;
    if (format.framing === 'nul' && unitBytes(format) === 1) {
      const short = this.#tryShortNulString();
      if (short !== undefined) return short;
    }
    const start = this.#takeFrame('The string', format, MAX_STRING_BYTES);
    const end = this.#frameEnd;
    const { bytes } = this;
    if (unitBytes(format) === 1) {
      const ascii = decodeShortAscii(bytes, start, end);
      if (ascii !== undefined) return ascii;
    }
    if (this.#buffer?.length !== bytes.length) this.#buffer = asBuffer(bytes);
    return (
      decodeText(this.#buffer, start, end, format.encoding) ??
      this.#refuse('ERR_CORRUPT', 'The string', offset, `is not valid ${format.encoding}`)
    );
  }

  /** Reads a number that is written as a string, in decimal or exponent form. */
  readNumberText(options?: TextOptions): number {
    return this.#parseString(parseNumber, options);
  }

  /** Reads an integer that is written as a string of decimal digits. */
  readBigIntText(options?: TextOptions): bigint {
    return this.#parseString(parseBigInt, options);
  }

  /** Reads an integer of any size, as framed bytes in the reader's byte order. */
  readBigInt(options?: BigIntOptions): bigint {
    const format = formatOf(options);
    const start = this.#takeFrame('The bigint', format, MAX_BIGINT_BYTES);
    return decodeBigInt(this.bytes.subarray(start, this.#frameEnd), format.signed, this.endian);
  }

  /** Reads an unsigned LEB128 integer of any size. */
  readUlebBigInt(): bigint {
    return decodeBigLeb128(this.#takeGroups(), false);
  }

  /** Reads a signed LEB128 integer of any size. */
  readSlebBigInt(): bigint {
    return decodeBigLeb128(this.#takeGroups(), true);
  }

  /**
   * Reads .NET's 16-byte decimal, and returns it as exact text with its trailing zeros, such as
   * '-12.50'.
   */
  readDecimal(): string {
    const at = this.take(16);
    const word = (offset: number): number => this.wordAt(at + offset, this.endian) >>> 0;
    return (
      formatDecimal([word(0), word(4), word(8), word(12)]) ??
      this.#refuse('ERR_CORRUPT', 'The decimal', at, 'has invalid flags')
    );
  }

  /** Fills `into` with fixed-size numbers in the reader's order, and returns it. */
  readArray<T extends NumericArray>(into: T): T {
    const target = elementBytes('into', into);
    kernels.copy(this.readView(target.length), target);
    convertEndian(target, into.BYTES_PER_ELEMENT, this.endian);
    return into;
  }

  /** Reads `count` LEB128 values into a new array. An error's `offset` is that of the bad value. */
  readLeb128Array<T extends Leb128Type>(type: T, count: number): Leb128Arrays<ArrayBuffer>[T] {
    checkLeb128Type(type);
    if (checkCount('count', count) > this.maxLength)
      this.#tooLong('The array', this.at, this.maxLength);
    // Each value has a byte at least. Saying so spares a stream from decoding them again and again.
    const missing = this.isPartial
      ? count -
        kernels.countLeb128(
          partOf(this.bytes, this.at, this.at + Math.min(this.remaining, 10 * count)),
        )
      : 0;
    if (missing > 0 && this.remaining < 10 * count)
      throw this.shortOf('The array', this.at, this.bytes.length + missing);
    // The input cannot hold more values than bytes, so one more is enough to find the fault.
    const values = newLeb128Array(type, Math.min(count, this.remaining + 1));
    if (values.length === 0) return values;
    try {
      this.at = decodeInto(this.bytes, Math.min(this.at, this.bytes.length), values);
    } catch (error) {
      this.shortError = error as Error;
      throw error;
    }
    return values;
  }

  /** Reads a type of your own. If the codec throws, the position and `endian` are restored. */
  read<T>(codec: Pick<Codec<T>, 'read'>): T {
    checkFunction('codec.read', codec?.read);
    const { at: start, endian } = this;
    try {
      return codec.read(this);
    } catch (error) {
      this.at = start;
      this.endian = endian;
      throw error;
    }
  }

  /**
   * Calls `read` and returns its result. If the input ends too soon, it returns undefined and
   * consumes nothing.
   *
   * @example const id = reader.tryRead((r) => r.readUleb32());
   */
  tryRead<T>(read: (reader: BinaryReader) => T): T | undefined {
    checkFunction('read', read);
    try {
      return this.read({ read });
    } catch (error) {
      // A stream that goes on has not ended, and a nested message's end is not this input's.
      if (this.isPartial || error !== this.shortError) throw error;
      if (isLatchworkError(error) && error.code === 'ERR_TRUNCATED') return undefined;
      throw error;
    }
  }

  /** @internal Reads a frame's prefix. Undefined if a terminator, or the end, ends the frame. */
  readFrameLength({ framing, byteLength }: Format): number | undefined {
    if (framing === 'leb128') return this.readUleb32();
    if (framing === 'none' || framing === 'nul') return byteLength;
    return this.wordAt(this.take(4), framing === 'uint32le' ? 'little' : 'big') >>> 0;
  }

  #takeBlock(length: number): number {
    if (checkCount('length', length) > this.maxLength)
      this.#tooLong('The block', this.at, this.maxLength);
    return this.take(length);
  }

  /** Moves past a frame, and returns where its payload starts. */
  #takeFrame(what: string, format: Format, maxBytes: number): number {
    const { bytes, at: offset } = this;
    const length = this.readFrameLength(format) ?? this.#findFrameEnd(what, format) - offset;
    const start = this.at;
    if (length > this.maxLength) this.#tooLong(what, offset, this.maxLength);
    if (start + length > bytes.length) throw this.shortOf(what, offset, start + length);
    if (length > maxBytes) this.#tooLong(what, offset, maxBytes);
    this.#frameEnd = start + length;
    this.at = start + length + (format.framing === 'nul' ? unitBytes(format) : 0);
    return start;
  }

  /** The common case, without the bookkeeping of a frame that may be long or unfinished. */
  #tryShortNulString(): string | undefined {
    const { bytes, at } = this;
    const limit = Math.min(bytes.length, at + Math.min(SHORT_READ_BYTES, this.maxLength) + 1);
    let end = at;
    while (end < limit && bytes[end] !== 0) end++;
    const text = end < limit ? decodeShortAscii(bytes, at, end) : undefined;
    if (text !== undefined) this.at = end + 1;
    return text;
  }

  #findFrameEnd(what: string, format: Format): number {
    const { bytes, at } = this;
    if (format.framing === 'none' && !this.isPartial) return at + this.remaining;
    const kind = format.framing === 'nul' ? unitBytes(format) : 0;
    const from = this.#searchedUpTo(kind);
    const end =
      format.framing === 'nul'
        ? findNul(bytes, from - ((from - at) % unitBytes(format)), format)
        : -1;
    return end >= 0 ? end : this.#endNotFound(what, kind, this.maxLength + unitBytes(format) - 1);
  }

  #takeGroups(): Uint8Array {
    const { bytes, at: start } = this;
    const limit = Math.min(MAX_BIGINT_BYTES, this.maxLength);
    const end = Math.min(bytes.length, start + limit);
    for (let at = this.#searchedUpTo('groups'); at < end; at++) {
      if (bytes[at] < 0x80) return this.readView(at + 1 - start);
    }
    this.#endNotFound('The bigint', 'groups', limit);
  }

  #searchedUpTo(kind: Shortage['kind']): number {
    return this.shortage?.start === this.at && this.shortage.kind === kind
      ? this.shortage.end
      : this.at;
  }

  #endNotFound(what: string, kind: Shortage['kind'], maxBytes: number): never {
    const { at: start } = this;
    if (this.remaining > maxBytes) this.#tooLong(what, start, maxBytes);
    if (this.isPartial) this.shortage = { kind, start, end: this.bytes.length };
    throw this.shortOf(what, start, this.bytes.length + 1);
  }

  #parseString<T>(parse: (text: string) => T | undefined, options: TextOptions | undefined): T {
    const offset = this.at;
    const text = this.readString(options);
    if (text.length > MAX_NUMBER_TEXT_CHARS) {
      this.#refuse(
        'ERR_LIMIT',
        'The number',
        offset,
        `exceeds ${MAX_NUMBER_TEXT_CHARS} characters`,
      );
    }
    return parse(text) ?? this.#refuse('ERR_CORRUPT', 'The text', offset, 'is not such a number');
  }

  #tooLong(what: string, offset: number, maxBytes: number): never {
    this.#refuse('ERR_LIMIT', what, offset, `exceeds ${maxBytes} bytes`);
  }

  #refuse(code: ErrorCode, what: string, offset: number, fault: string): never {
    this.at = offset;
    throw badInput(code, what, offset, fault);
  }
}
