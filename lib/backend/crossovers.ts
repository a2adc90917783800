import { fallback } from './fallback/index.js';
import { claimInWord } from './fallback/pool.js';
import type { Kernels } from './kernels.js';

// A call into C++ costs as much as a few dozen bytes of work. These are the sizes from which it
// pays; `npm run bench -- crossover` shows both sides of each.
export const FNV32_BYTES = 128;
export const FNV64_BYTES = 64;
export const ADLER_BYTES = 96;
export const CRC_BYTES = 64;
export const BATCH_BYTES = 128;
export const MEASURE_LEB128_VALUES = 48;
export const COUNT_LEB128_BYTES = 64;
export const LEB128_VALUES = 24;
export const ENDIAN_BYTES = 48;
export const COMPARE_BYTES = 24;
export const COPY_BYTES = 1024;
export const CLEAR_BYTES = 24;
export const SWAP_BYTES = 48;
export const COUNTERS = 8;

/** The kernels of the native backend: C++ from each crossover up, and TypeScript below it. */
export function withCrossovers(native: Kernels): Kernels {
  return {
    fnv1a32: (bytes, length, state) =>
      length < FNV32_BYTES
        ? fallback.fnv1a32(bytes, length, state)
        : native.fnv1a32(bytes, length, state),
    fnv1a64: (bytes, length, state) =>
      length < FNV64_BYTES
        ? fallback.fnv1a64(bytes, length, state)
        : native.fnv1a64(bytes, length, state),
    adler32: (bytes, length, state) =>
      length < ADLER_BYTES
        ? fallback.adler32(bytes, length, state)
        : native.adler32(bytes, length, state),
    crc32c: (bytes, length, state) =>
      length < CRC_BYTES
        ? fallback.crc32c(bytes, length, state)
        : native.crc32c(bytes, length, state),
    fnv1a32Batch: (bytes, ends, start, hashes) =>
      (bytes.length < BATCH_BYTES ? fallback : native).fnv1a32Batch(bytes, ends, start, hashes),
    fnv1a64Batch: (bytes, ends, start, hashes) =>
      (bytes.length < BATCH_BYTES ? fallback : native).fnv1a64Batch(bytes, ends, start, hashes),

    countLeb128: (bytes) =>
      bytes.length < COUNT_LEB128_BYTES ? fallback.countLeb128(bytes) : native.countLeb128(bytes),
    decodeLeb128: (bytes, start, values) =>
      values.length < LEB128_VALUES
        ? fallback.decodeLeb128(bytes, start, values)
        : native.decodeLeb128(bytes, start, values),
    measureLeb128: (values) =>
      values.length < MEASURE_LEB128_VALUES
        ? fallback.measureLeb128(values)
        : native.measureLeb128(values),
    encodeLeb128: (values, bytes) =>
      values.length < LEB128_VALUES
        ? fallback.encodeLeb128(values, bytes)
        : native.encodeLeb128(values, bytes),
    reverseEndianness: (bytes, width) =>
      bytes.length < ENDIAN_BYTES
        ? fallback.reverseEndianness(bytes, width)
        : native.reverseEndianness(bytes, width),

    compare: (left, right) =>
      left.length < COMPARE_BYTES ? fallback.compare(left, right) : native.compare(left, right),
    copy: (source, target) =>
      source.length < COPY_BYTES ? fallback.copy(source, target) : native.copy(source, target),
    clear: (bytes) => (bytes.length < CLEAR_BYTES ? fallback.clear(bytes) : native.clear(bytes)),
    swap: (left, right) =>
      left.length < SWAP_BYTES ? fallback.swap(left, right) : native.swap(left, right),

    // One compare-and-swap finds any of the first 32 blocks; C++ searches the rest.
    claimBlock: (bitmap) => {
      const block = claimInWord(bitmap, 0);
      return block >= 0 ? block : native.claimBlock(bitmap);
    },
    releaseBlock: (bitmap, generations, index, generation, toClear) =>
      toClear.length < CLEAR_BYTES
        ? fallback.releaseBlock(bitmap, generations, index, generation, toClear)
        : native.releaseBlock(bitmap, generations, index, generation, toClear),

    addFloat64: native.addFloat64,
    minFloat64: native.minFloat64,
    maxFloat64: native.maxFloat64,
    addCounters: (counters, deltas) =>
      counters.length < COUNTERS
        ? fallback.addCounters(counters, deltas)
        : native.addCounters(counters, deltas),
  };
}
