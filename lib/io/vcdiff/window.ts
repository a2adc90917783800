import { badInput } from '../../binary/input-errors.js';
import { BinaryReader } from '../../binary/reader.js';

const VCD_SOURCE = 1;
const VCD_TARGET = 2;
/** An extension of xdelta3, and with another encoding of open-vcdiff. */
const VCD_ADLER32 = 4;

/**
 * An instruction that makes a byte takes at most an opcode, a size and an address, which are 11
 * bytes. With this bound, `maxOutputBytes` also limits the work of decompressing a whole delta.
 */
const MAX_ENCODED_PER_TARGET_BYTE = 16;

/** What a delta's header says about its windows. */
export interface WindowFormat {
  /** Whether the delta has open-vcdiff's version 'S'. */
  readonly isExtended: boolean;
  /** Whether a window may compress its sections. */
  readonly hasCompressor: boolean;
}

/** One window of a delta. Its sections are views of the reader's bytes. */
export interface Window {
  /**
   * Whether the window's segment is taken from the source or the target. Undefined if it has no
   * segment.
   */
  readonly origin: 'source' | 'target' | undefined;
  readonly segmentStart: number;
  readonly segmentLength: number;
  readonly targetLength: number;
  readonly checksum: { readonly value: number; readonly start: number } | undefined;
  /** In the interleaved form, `instructions` holds all three sections' content. */
  readonly isInterleaved: boolean;
  readonly data: Uint8Array;
  readonly instructions: Uint8Array;
  readonly addresses: Uint8Array;
  /** If any of the three sections is compressed: the plain length of each section that is. */
  readonly decompressedLengths: readonly (number | undefined)[] | undefined;
}

/** A window's encoding is rarely longer than its target, and never needs to be twice as long. */
export function maxEncodedBytes(maxWindowBytes: number): number {
  return 2 * maxWindowBytes + 65536;
}

/** Removes the length from the start of each section whose bit is set in `compressed`. */
function takeDecompressedLengths(
  sections: Uint8Array[],
  compressed: number,
  corrupt: (fault: string) => Error,
): (number | undefined)[] {
  return sections.map((section, kind) => {
    if ((compressed & (1 << kind)) === 0) return undefined;
    const reader = new BinaryReader(section);
    try {
      const length = reader.readVlq64();
      sections[kind] = section.subarray(reader.position);
      return Number(length);
    } catch {
      throw corrupt('has a compressed section without a valid length');
    }
  });
}

/** Reads one window of a delta, and leaves compressed sections compressed. */
export function readWindow(
  reader: BinaryReader,
  { isExtended, hasCompressor }: WindowFormat,
  maxWindowBytes: number,
): Window {
  const offset = reader.position;
  const corrupt = (fault: string): Error => badInput('ERR_CORRUPT', 'The window', offset, fault);
  const tooLarge = (): Error =>
    badInput(
      'ERR_LIMIT',
      'The window',
      offset,
      `exceeds options.maxWindowBytes, ${maxWindowBytes}`,
    );
  const indicator = reader.readUint8();
  if (indicator > 7 || (indicator & VCD_SOURCE && indicator & VCD_TARGET))
    throw corrupt(`has the invalid indicator ${indicator}`);
  const origin = ([undefined, 'source', 'target'] as const)[indicator & 3];
  const segmentLength = origin ? reader.readVlq32() : 0;
  const segmentStart = origin ? Number(reader.readVlq64()) : 0;

  const encodedLength = reader.readVlq32();
  const end = reader.position + encodedLength;
  const targetLength = reader.readVlq32();
  if (targetLength > maxWindowBytes || encodedLength > maxEncodedBytes(maxWindowBytes))
    throw tooLarge();
  const compressed = reader.readUint8();
  if (compressed !== 0 && !hasCompressor)
    throw badInput(
      'ERR_UNSUPPORTED',
      'The window',
      offset,
      'uses a secondary compressor that the header does not name',
    );
  if (compressed > 7) throw corrupt(`has the invalid delta indicator ${compressed}`);
  const [dataLength, instructionsLength, addressesLength] = [0, 1, 2].map(() => reader.readVlq32());
  let checksum: Window['checksum'];
  if (indicator & VCD_ADLER32) {
    checksum = isExtended
      ? { value: reader.readVlq32(), start: 0 }
      : { value: reader.readUint32(), start: 1 };
  }
  if (reader.position + dataLength + instructionsLength + addressesLength !== end)
    throw corrupt('has sections that do not add up to its length');

  const body = reader.readView(end - reader.position);
  const sections = [
    body.subarray(0, dataLength),
    body.subarray(dataLength, dataLength + instructionsLength),
    body.subarray(dataLength + instructionsLength),
  ];
  let decompressedLengths: Window['decompressedLengths'];
  if (compressed !== 0) {
    decompressedLengths = takeDecompressedLengths(sections, compressed, corrupt);
    const total = sections.reduce(
      (sum, section, kind) => sum + (decompressedLengths?.[kind] ?? section.length),
      0,
    );
    if (total > maxEncodedBytes(maxWindowBytes)) throw tooLarge();
    if (total > MAX_ENCODED_PER_TARGET_BYTE * targetLength)
      throw corrupt('has compressed sections that are too long for the bytes that it makes');
  }
  const [data, instructions, addresses] = sections;
  return {
    origin,
    segmentStart,
    segmentLength,
    targetLength,
    checksum,
    isInterleaved: isExtended && dataLength === 0 && addressesLength === 0,
    data,
    instructions,
    addresses,
    decompressedLengths,
  };
}
