// Native beside the fallback from 8 bytes up, through the public API.

import * as api from 'latchwork';
import { inputsOf, sweepCase } from './harness/workloads.js';

const SIZES = [8, 64, 128, 256, 1024, 4096, 65536];

const WORK = {
  'FNV-1a 32':
    ({ bytes }) =>
    () =>
      api.fnv1a32(bytes),
  'FNV-1a 64':
    ({ bytes }) =>
    () =>
      api.fnv1a64(bytes),
  'FNV-1a 64 batch':
    ({ bytes }) =>
    () =>
      api.fnv1a64Batch({ bytes, keyLength: 8 }),
  'Adler-32':
    ({ bytes }) =>
    () =>
      api.adler32(bytes),
  'CRC-32C':
    ({ bytes }) =>
    () =>
      api.crc32c(bytes),
  'LEB128 decode':
    ({ encoded, into }) =>
    () =>
      api.decodeLeb128(encoded, 'u32', into),
  'LEB128 encode':
    ({ values }) =>
    () =>
      api.encodeLeb128(values),
  'Reverse endianness':
    ({ values }) =>
    () =>
      api.reverseEndianness(values),
  'Copy, shared':
    ({ bytes, shared }) =>
    () =>
      api.copyBytes(bytes, shared) ?? shared,
  'Clear, shared':
    ({ shared }) =>
    () =>
      api.clearBytes(shared) ?? shared,
  Copy:
    ({ bytes, other }) =>
    () =>
      api.copyBytes(bytes, other) ?? other,
  Clear:
    ({ bytes }) =>
    () =>
      api.clearBytes(bytes) ?? bytes,
  Swap:
    ({ bytes, other }) =>
    () =>
      api.swapBytes(bytes, other) ?? other,
  'Add counters':
    ({ counters, deltas }) =>
    () =>
      api.addCounters(counters, deltas) ?? counters,
};

export function cases() {
  return Object.entries(WORK).flatMap(([title, work]) =>
    SIZES.map((size) =>
      sweepCase(title, size, () => ({ latchwork: work(inputsOf(size, api.encodeLeb128)) })),
    ),
  );
}
