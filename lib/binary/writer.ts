import { encode32, length32 } from '../backend/fallback/leb128-value.js';
import { checkFunction, checkString, outOfRange } from '../core/arguments.js';
import { isLatchworkError } from '../core/errors.js';
import { isPromise } from '../core/kinds.js';
import { type ByteSource, partOf, viewBytes } from '../core/views.js';
import { encodeBigInt, encodeBigLeb128 } from './bigint.js';
// biome-ignore lint/suspicious/noImportCycles: The exported Codec and BinaryWriter name each other.
import type { Codec } from './codec.js';
import { parseDecimal } from './decimal.js';
import { convertEndian, elementBytes, type NumericArray } from './endian.js';
import {
  type BigIntOptions,
  type Format,
  type FramingOptions,
  formatOf,
  type TextOptions,
  unitBytes,
} from './framing.js';
import { encodeInto, type Leb128Arrays, type Leb128Type, measure } from './leb128.js';
import { formatNumber } from './number-text.js';
import { NumberWriter } from './number-writer.js';
import { asBuffer, encodeAscii, encodeText, measureText, SHORT_WRITE_CHARS } from './text.js';

function containsNul(): RangeError {
  return new RangeError("value must not contain a NUL when options.framing is 'nul'");
}

/**
 * Writes what a `BinaryReader` reads. Writes return the writer. A value that its type cannot hold
 * is a `RangeError`, and a full fixed buffer is `ERR_LIMIT`; either leaves the position unchanged.
 *
 * @example new BinaryWriter().writeUleb32(300).writeString('hi').toBytes()
 */
export class BinaryWriter extends NumberWriter {
  #buffer: Buffer | undefined;
  /** The array that `#buffer` views. */
  #bufferOf: Uint8Array | undefined;

  /** Writes the bytes as they are, with no length. */
  writeBytes(value: ByteSource): this {
    const bytes = this.apart(viewBytes('value', value));
    const at = this.claim(bytes.length);
    if (bytes.length > 0) this.bytes.set(bytes, at);
    return this;
  }

  /** Writes the bytes with their framing: by default, their length in front as unsigned LEB128. */
  writeFramedBytes(value: ByteSource, options?: FramingOptions): this {
    return this.#putFramed(this.apart(viewBytes('value', value)), formatOf(options));
  }

  /**
   * Writes a string: by default, UTF-8 behind an unsigned LEB128 byte count. Text that the encoding
   * or framing cannot hold is a `RangeError`.
   */
  writeString(value: string, options?: TextOptions): this {
    checkString('value', value);
    const format = formatOf(options);
    return this.#putShortAscii(value, format) ? this : this.#putText(value, format);
  }

  /** Writes a number or a bigint as a string that reads back exactly. */
  writeNumberText(value: number | bigint, options?: TextOptions): this {
    return this.writeString(formatNumber(value), options);
  }

  /**
   * Writes an integer of any size, as framed bytes in the writer's byte order. It takes as few
   * bytes as hold it, or `options.byteLength`.
   */
  writeBigInt(value: bigint, options?: BigIntOptions): this {
    const format = formatOf(options);
    return this.#putFramed(
      encodeBigInt(value, format.signed, this.endian, format.byteLength),
      format,
    );
  }

  /** Writes an unsigned LEB128 integer of any size. */
  writeUlebBigInt(value: bigint): this {
    return this.writeBytes(encodeBigLeb128(value, false));
  }

  /** Writes a signed LEB128 integer of any size. */
  writeSlebBigInt(value: bigint): this {
    return this.writeBytes(encodeBigLeb128(value, true));
  }

  /** Writes .NET's 16-byte decimal, from text such as '-12.50'. It never rounds. */
  writeDecimal(value: string): this {
    const words = parseDecimal(value);
    const at = this.claim(16);
    for (const [index, word] of words.entries())
      this.putWord(word | 0, at + 4 * index, this.endian);
    return this;
  }

  /** Writes every element as a fixed-size number in the writer's byte order, with no count. */
  writeArray(values: NumericArray): this {
    const start = this.at;
    this.writeBytes(elementBytes('values', values));
    convertEndian(partOf(this.bytes, start, this.at), values.BYTES_PER_ELEMENT, this.endian);
    return this;
  }

  /** Writes every element as LEB128, with no count. */
  writeLeb128Array(values: Leb128Arrays[Leb128Type]): this {
    const length = measure(values);
    const source = this.apart(values);
    const start = this.claim(length);
    const end = this.at;
    this.at = start;
    encodeInto(source, partOf(this.bytes, start, end));
    this.at = end;
    return this;
  }

  /** Writes a type of your own. If the codec throws, the position and `endian` are restored. */
  write<T>(codec: Pick<Codec<T>, 'write'>, value: T): this {
    checkFunction('codec.write', codec?.write);
    const { at: start, endian } = this;
    try {
      const result: unknown = codec.write(this, value);
      if (!isPromise(result)) return this;
      result.catch(() => {});
      throw new TypeError('write returned a promise, but must make all its writes at once');
    } catch (error) {
      this.at = start;
      this.endian = endian;
      throw error;
    }
  }

  /**
   * Calls `write`, and returns whether all that it wrote fitted. If not, the position is unchanged.
   *
   * @example if (!writer.tryWrite((w) => w.writeUint32(id).writeString(name))) flush();
   */
  tryWrite(write: (writer: BinaryWriter) => void): boolean {
    checkFunction('write', write);
    try {
      this.write({ write }, undefined);
      return true;
    } catch (error) {
      const code = error === this.growthError && isLatchworkError(error) && error.code;
      if (code === 'ERR_LIMIT' || code === 'ERR_BUFFER_UNAVAILABLE') return false;
      throw error;
    }
  }

  /** The common case in one pass. It is sure of the length only afterwards. */
  #putShortAscii(text: string, { framing, encoding }: Format): boolean {
    const { bytes, at } = this;
    const end = at + 1 + text.length;
    if (text.length > SHORT_WRITE_CHARS || end > bytes.length || encoding !== 'utf8') return false;
    if (framing !== 'leb128' && framing !== 'nul') return false;
    if (!encodeAscii(text, bytes, framing === 'nul' ? at : at + 1)) return false;
    if (framing === 'nul') bytes[end - 1] = 0;
    else bytes[at] = text.length;
    this.at = end;
    return true;
  }

  #putText(value: string, format: Format): this {
    if (format.framing === 'nul' && value.includes('\0')) throw containsNul();
    const byteLength = measureText(value, format.encoding);
    const at = this.#claimFrame(byteLength, format);
    if (byteLength === 0) return this;
    if (this.#bufferOf !== this.bytes || this.#buffer?.length !== this.bytes.length) {
      this.#bufferOf = this.bytes;
      this.#buffer = asBuffer(this.bytes);
    }
    encodeText(value, format.encoding, this.#buffer, at, byteLength);
    return this;
  }

  #putFramed(payload: Uint8Array, format: Format): this {
    if (format.framing === 'nul' && payload.includes(0)) throw containsNul();
    const at = this.#claimFrame(payload.length, format);
    if (payload.length > 0) this.bytes.set(payload, at);
    return this;
  }

  /** Writes a frame around `length` bytes that are yet to be filled, and returns their offset. */
  #claimFrame(length: number, format: Format): number {
    const { framing, byteLength = length } = format;
    if (length !== byteLength) throw outOfRange("value's size", `${byteLength} bytes`, length);
    if (framing === 'none') return this.claim(length);
    if (framing === 'nul') {
      const at = this.claim(length + unitBytes(format));
      this.bytes.fill(0, at + length, this.at);
      return at;
    }
    if (length > 0xffffffff) throw outOfRange("value's size", 'below 4 GiB', length);
    const prefixLength = framing === 'leb128' ? length32(length, false) : 4;
    const at = this.claim(prefixLength + length);
    if (framing === 'leb128') encode32(length, false, prefixLength, this.bytes, at);
    else this.putWord(length, at, framing === 'uint32le' ? 'little' : 'big');
    return at + prefixLength;
  }
}
