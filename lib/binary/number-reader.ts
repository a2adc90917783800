import { decode32, decode64 } from '../backend/fallback/leb128-value.js';
import { checkCount, checkInteger, checkObject } from '../core/arguments.js';
import * as scratch from '../core/halves.js';
import { type ByteSource, viewBytes } from '../core/views.js';
import { fastViewOf } from './data-view.js';
import { checkAssignedEndian, checkEndian, type Endian } from './endian.js';
import { badInput, badVarint, truncated } from './input-errors.js';
import { decodeVlq } from './vlq.js';
import { decodeZigzag } from './zigzag.js';

const { asFloat32, asFloat64, asInt64, asUint64, HIGH, halves, LOW } = scratch;

const NO_OPTIONS: BinaryReaderOptions = {};

/** Options for `new BinaryReader`. */
export interface BinaryReaderOptions {
  /** The byte order of fixed-size numbers. Default 'little'. */
  endian?: Endian | undefined;
  /**
   * The most bytes that a string, block or bigint may have, and the most values of a LEB128 array.
   * More is `ERR_LIMIT`. By default only the input bounds them.
   */
  maxLength?: number | undefined;
}

/** A range that was searched in vain for a value's end. */
export interface Shortage {
  /** The size of the NUL that was looked for, or the last of LEB128's groups. */
  readonly kind: number | 'groups';
  readonly start: number;
  readonly end: number;
}

/** The position of a `BinaryReader`, and its reads of up to 64 bits. */
export class NumberReader {
  /** @internal Its length is read afresh each time, as it can be detached or resized. */
  protected readonly bytes: Uint8Array;
  /** @internal */
  protected at = 0;
  /** @internal */
  protected readonly maxLength: number;
  // For a stream, whose reader parses again when more bytes have come.
  /** @internal More may follow these bytes. */
  isPartial = false;
  /** @internal After `ERR_TRUNCATED`, where that is known: the offset that the value reaches. */
  neededEnd = 0;
  /** @internal The last error that running out of these bytes can have caused. */
  shortError: Error | undefined;
  /** @internal Spares the next parse from searching the same bytes. */
  shortage: Shortage | undefined;
  #endian: Endian;
  readonly #view: DataView | undefined;

  constructor(bytes: ByteSource, options?: BinaryReaderOptions) {
    this.bytes = viewBytes('bytes', bytes);
    this.#view = fastViewOf(this.bytes);
    const { endian, maxLength = Infinity } =
      options === undefined ? NO_OPTIONS : checkObject('options', options);
    this.#endian = checkEndian(endian);
    this.maxLength =
      maxLength === Infinity ? maxLength : checkCount('options.maxLength', maxLength);
  }

  /** The byte order in which fixed-size numbers are read. Set it to change the later reads. */
  get endian(): Endian {
    return this.#endian;
  }

  set endian(endian: Endian) {
    this.#endian = checkAssignedEndian(endian);
  }

  /** The offset of the next read. Set it to seek. */
  get position(): number {
    return this.at;
  }

  set position(offset: number) {
    this.at = checkInteger('position', offset, 0, this.bytes.length);
  }

  /** How many bytes are left to read. */
  get remaining(): number {
    return Math.max(0, this.bytes.length - this.at);
  }

  /** Reads an unsigned 8-bit integer. */
  readUint8(): number {
    return this.bytes[this.take(1)];
  }

  /** Reads a signed 8-bit integer. */
  readInt8(): number {
    return (this.readUint8() << 24) >> 24;
  }

  /** Reads an unsigned 16-bit integer in the reader's byte order. */
  readUint16(): number {
    const at = this.take(2);
    const bytes = this.bytes;
    return this.endian === 'little'
      ? bytes[at] | (bytes[at + 1] << 8)
      : (bytes[at] << 8) | bytes[at + 1];
  }

  /** Reads a signed 16-bit integer in the reader's byte order. */
  readInt16(): number {
    return (this.readUint16() << 16) >> 16;
  }

  /** Reads an unsigned 32-bit integer in the reader's byte order. */
  readUint32(): number {
    return this.readInt32() >>> 0;
  }

  /** Reads a signed 32-bit integer in the reader's byte order. */
  readInt32(): number {
    const at = this.take(4);
    return this.#view === undefined
      ? this.wordAt(at, this.endian)
      : this.#view.getInt32(at, this.endian === 'little');
  }

  /** Reads an unsigned 64-bit integer in the reader's byte order. */
  readUint64(): bigint {
    this.#readHalves();
    return asUint64[0];
  }

  /** Reads a signed 64-bit integer in the reader's byte order. */
  readInt64(): bigint {
    this.#readHalves();
    return asInt64[0];
  }

  /** Reads a 32-bit float in the reader's byte order. */
  readFloat32(): number {
    halves[0] = this.readInt32();
    return asFloat32[0];
  }

  /** Reads a 64-bit float in the reader's byte order. */
  readFloat64(): number {
    if (this.#view !== undefined)
      return this.#view.getFloat64(this.take(8), this.endian === 'little');
    this.#readHalves();
    return asFloat64[0];
  }

  /** Reads a boolean as one byte. Any byte but 0 or 1 is `ERR_CORRUPT`. */
  readBoolean(): boolean {
    const byte = this.readUint8();
    if (byte <= 1) return byte === 1;
    throw badInput('ERR_CORRUPT', 'The boolean', --this.at, `is ${byte}, not 0 or 1`);
  }

  /** Reads an unsigned 32-bit integer as LEB128. */
  readUleb32(): number {
    const { bytes, at } = this;
    if (at < bytes.length && bytes[at] < 0x80) {
      this.at = at + 1;
      return bytes[at];
    }
    this.#moveTo(decode32(bytes, at, false, halves, 0), 32);
    return halves[0] >>> 0;
  }

  /** Reads a signed 32-bit integer as LEB128. */
  readSleb32(): number {
    this.#moveTo(decode32(this.bytes, this.at, true, halves, 0), 32);
    return halves[0];
  }

  /** Reads an unsigned 64-bit integer as LEB128. */
  readUleb64(): bigint {
    this.#moveTo(decode64(this.bytes, this.at, false, halves, 0), 64);
    return asUint64[0];
  }

  /** Reads a signed 64-bit integer as LEB128. */
  readSleb64(): bigint {
    this.#moveTo(decode64(this.bytes, this.at, true, halves, 0), 64);
    return asInt64[0];
  }

  /** Reads a signed 32-bit integer as zigzag LEB128, which is protobuf's sint32. */
  readZigzag32(): number {
    return decodeZigzag(this.readUleb32());
  }

  /** Reads a signed 64-bit integer as zigzag LEB128, which is protobuf's sint64. */
  readZigzag64(): bigint {
    return decodeZigzag(this.readUleb64());
  }

  /** Reads an unsigned 32-bit integer in big-endian groups of 7 bits, as in VCDIFF and MIDI. */
  readVlq32(): number {
    this.#moveTo(decodeVlq(this.bytes, this.at, 32), 32);
    return halves[LOW] >>> 0;
  }

  /** Reads an unsigned 64-bit integer in big-endian groups of 7 bits, as in VCDIFF and MIDI. */
  readVlq64(): bigint {
    this.#moveTo(decodeVlq(this.bytes, this.at, 64), 64);
    return asUint64[0];
  }

  /** @internal Moves past `count` bytes, and returns where they start. */
  protected take(count: number): number {
    const at = this.at;
    if (at + count > this.bytes.length)
      throw this.shortOf(`The ${count}-byte value`, at, at + count);
    this.at = at + count;
    return at;
  }

  /** @internal The error for a value at `offset` that reaches `end`. */
  protected shortOf(what: string, offset: number, end: number): Error {
    this.at = offset;
    this.neededEnd = end;
    this.shortError = truncated(what, offset);
    return this.shortError;
  }

  /** @internal */
  protected wordAt(at: number, endian: Endian): number {
    const bytes = this.bytes;
    return endian === 'little'
      ? bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)
      : (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
  }

  #readHalves(): void {
    const at = this.take(8);
    const endian = this.endian;
    halves[endian === 'little' ? LOW : HIGH] = this.wordAt(at, endian);
    halves[endian === 'little' ? HIGH : LOW] = this.wordAt(at + 4, endian);
  }

  #badVarint(bits: 32 | 64): Error {
    this.shortError = badVarint(this.bytes, this.at, bits);
    return this.shortError;
  }

  #moveTo(end: number, bits: 32 | 64): void {
    if (end < 0) throw this.#badVarint(bits);
    this.at = end;
  }
}
