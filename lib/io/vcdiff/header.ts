import { badInput } from '../../binary/input-errors.js';
import type { BinaryReader } from '../../binary/reader.js';
import { checkApplicationHeader } from './application-header.js';
import { type CodeTable, DEFAULT_TABLE, TABLE_BYTES } from './code-table.js';
import { checkCompressor } from './secondary-compression.js';
import { readWindow, type WindowFormat } from './window.js';
import { originOf, WindowDecoder } from './window-decoder.js';

const MAGIC = [0xd6, 0xc3, 0xc4];
/** open-vcdiff's version, which allows interleaving and has checksums of its own kind. */
const EXTENDED_VERSION = 0x53;

const VCD_DECOMPRESS = 1;
const VCD_CODETABLE = 2;
/** An extension of xdelta3. */
const VCD_APPHEADER = 4;

/** The two modes that need no cache leave this many of the 256. */
const MAX_CACHE_MODES = 254;
/** A 1,536-byte table never needs more windows than it has bytes. */
const MAX_TABLE_WINDOWS = TABLE_BYTES;

export interface Header extends WindowFormat {
  readonly table: CodeTable;
}

function readStart(reader: BinaryReader): { isExtended: boolean; indicator: number } {
  const offset = reader.position;
  if (!MAGIC.every((byte) => reader.readUint8() === byte)) {
    throw badInput('ERR_CORRUPT', 'The input', offset, 'is not a VCDIFF delta');
  }
  const version = reader.readUint8();
  if (version !== 0 && version !== EXTENDED_VERSION) {
    throw badInput('ERR_UNSUPPORTED', 'The delta', offset, `has the unknown version ${version}`);
  }
  const indicator = reader.readUint8();
  if (indicator > 7)
    throw badInput('ERR_CORRUPT', 'The header', offset, `has the invalid indicator ${indicator}`);
  return { isExtended: version === EXTENDED_VERSION, indicator };
}

/**
 * The RFC has a length and two bytes before a table's delta. open-vcdiff has two integers and no
 * length, which shows in where the delta's magic number comes.
 */
function readCacheSizes(reader: BinaryReader): {
  nearSize: number;
  sameSize: number;
  end?: number;
} {
  const first = reader.readVlq32();
  const afterFirst = reader.position;
  const [nearSize, sameSize] = [reader.readUint8(), reader.readUint8()];
  reader.position = afterFirst;
  if (
    nearSize < 0x80
      ? sameSize === MAGIC[0] && reader.readView(3)[2] === MAGIC[1]
      : nearSize === 0x81 && first + 128 + sameSize <= MAX_CACHE_MODES
  ) {
    reader.position = afterFirst;
    return { nearSize: first, sameSize: reader.readVlq32() };
  }
  reader.position = afterFirst + 2;
  return { nearSize, sameSize, end: afterFirst + first };
}

/** A table is stored as a delta from the default one. */
function readTable(reader: BinaryReader): CodeTable {
  const offset = reader.position;
  const corrupt = (fault: string): Error =>
    badInput('ERR_CORRUPT', 'The code table', offset, fault);
  const { nearSize, sameSize, end } = readCacheSizes(reader);
  if (nearSize + sameSize > MAX_CACHE_MODES) throw corrupt('has too many address modes');
  const { isExtended, indicator } = readStart(reader);
  if (indicator !== 0) throw corrupt('has a header of its own with options');

  const entries = new Uint8Array(TABLE_BYTES);
  for (let filled = 0, windows = 0; filled < TABLE_BYTES; windows++) {
    const at = reader.position;
    const window = readWindow(reader, { isExtended, hasCompressor: false }, TABLE_BYTES);
    if (filled + window.targetLength > TABLE_BYTES || windows === MAX_TABLE_WINDOWS)
      throw corrupt('has the wrong size');
    const origin = window.origin === 'source' ? DEFAULT_TABLE.entries : entries.subarray(0, filled);
    new WindowDecoder(
      window,
      at,
      DEFAULT_TABLE,
      originOf(origin),
      entries.subarray(filled, filled + window.targetLength),
    ).run();
    filled += window.targetLength;
  }
  if (end !== undefined && end !== reader.position) throw corrupt('has the wrong length');
  return { entries, nearSize, sameSize };
}

/** Reads the header of a delta. `reader` must be big-endian. */
export function readHeader(reader: BinaryReader): Header {
  const { isExtended, indicator } = readStart(reader);
  const hasCompressor = (indicator & VCD_DECOMPRESS) !== 0;
  if (hasCompressor) checkCompressor(reader.readUint8());
  const table = indicator & VCD_CODETABLE ? readTable(reader) : DEFAULT_TABLE;
  if (indicator & VCD_APPHEADER) checkApplicationHeader(reader.readView(reader.readVlq32()));
  return { isExtended, hasCompressor, table };
}
