// The start of an .xz stream (a stream header, a block header, and the block's LZMA2 chunks), as far
// as an encoder has written it when it is flushed and not finished.

import { BinaryReader } from '../../binary/reader.js';
import { type ErrorCode, isLatchworkError } from '../../core/errors.js';
import { Dictionary } from './dictionary.js';
import { LzmaDecoder } from './lzma-decoder.js';

const MAGIC = [0xfd, 0x37, 0x7a, 0x58, 0x5a, 0x00];
/** The bytes of the stream header that follow the magic number: two of flags and a CRC-32. */
const STREAM_FLAGS_BYTES = 6;
const LZMA2_FILTER = 0x21;
const MAX_DICTIONARY_CODE = 40;
/** The dictionary of xz's highest preset, which is the largest that xdelta3 can ask for. */
const MAX_DICTIONARY_BYTES = 2 ** 26;

// A chunk's first byte. From `COMPRESSED` on, each range also does what the ranges below it do, and
// the low five bits are the highest bits of the decoded length.
const STORED_AFTER_RESET = 0x01;
const STORED = 0x02;
const COMPRESSED = 0x80;
const RESETS_STATE = 0xa0;
const SETS_PROPERTIES = 0xc0;
const RESETS_DICTIONARY = 0xe0;

/** Makes the error for a fault, which is a phrase such as "has damaged LZMA data". */
export type FaultReporter = (code: ErrorCode, fault: string) => Error;

/**
 * Returns the size of the dictionary. The headers' CRC-32s are not checked: the only field that is
 * used and not compared is that size, and a wrong size cannot change the bytes that are decoded.
 */
function readHeaders(reader: BinaryReader, report: FaultReporter): number {
  if (!MAGIC.every((byte) => reader.readUint8() === byte))
    throw report('ERR_CORRUPT', 'has a compressed section that is not in the xz format');
  reader.skip(STREAM_FLAGS_BYTES);
  const [flags, filter, propertiesLength, code] = reader.readView(4 * reader.readUint8() + 3);
  if (flags !== 0 || filter !== LZMA2_FILTER)
    throw report('ERR_UNSUPPORTED', 'has an xz block other than the plain LZMA2 of xdelta3');
  if (propertiesLength !== 1 || !(code <= MAX_DICTIONARY_CODE))
    throw report('ERR_CORRUPT', 'has a damaged xz header');
  const size = (2 + (code & 1)) * 2 ** ((code >> 1) + 11);
  if (size > MAX_DICTIONARY_BYTES)
    throw report('ERR_LIMIT', 'needs an LZMA dictionary of more than 64 MiB');
  return size | 0;
}

/** Decodes an unfinished .xz stream in pieces, each of which ends where the encoder was flushed. */
export class XzStream {
  readonly #lzma = new LzmaDecoder();
  #dictionary: Dictionary | undefined;
  #needsReset = true;
  #needsProperties = true;

  /**
   * Decodes the next piece, which must give exactly `length` bytes. The result is valid until the
   * next call. After an error the stream is unusable.
   */
  decode(piece: Uint8Array, length: number, report: FaultReporter): Uint8Array {
    const reader = new BinaryReader(piece, { endian: 'big' });
    try {
      this.#dictionary ??= new Dictionary(readHeaders(reader, report));
      const dictionary = this.#dictionary;
      dictionary.reserve(length);
      const end = dictionary.end + length;
      let isValid = true;
      while (isValid && reader.remaining > 0)
        isValid = this.#decodeChunk(reader, dictionary, end - dictionary.end);
      if (isValid && dictionary.end === end) return dictionary.bytes.subarray(end - length, end);
    } catch (error) {
      if (!isLatchworkError(error) || error.code !== 'ERR_TRUNCATED') throw error;
    }
    throw report('ERR_CORRUPT', 'has damaged LZMA data');
  }

  /** Returns whether the chunk is valid and gives at most `room` bytes. */
  #decodeChunk(reader: BinaryReader, dictionary: Dictionary, room: number): boolean {
    const control = reader.readUint8();
    if (control === STORED_AFTER_RESET || control >= RESETS_DICTIONARY) {
      dictionary.reset();
      this.#needsReset = false;
      this.#needsProperties = true;
    }
    if (this.#needsReset) return false;

    if (control === STORED_AFTER_RESET || control === STORED) {
      const length = reader.readUint16() + 1;
      if (length > room) return false;
      dictionary.append(reader.readView(length));
      return true;
    }
    if (control < COMPRESSED) return false;

    const length = ((control & 0x1f) << 16) + reader.readUint16() + 1;
    const encodedLength = reader.readUint16() + 1;
    if (control >= SETS_PROPERTIES)
      this.#needsProperties = !this.#lzma.setProperties(reader.readUint8());
    if (this.#needsProperties || length > room) return false;
    if (control >= RESETS_STATE) this.#lzma.resetState();
    return this.#lzma.decode(reader.readView(encodedLength), dictionary, length);
  }
}
