import { isSharedBuffer } from '../core/kinds.js';
import { claimInWord } from './fallback/pool.js';
import type { Kernels } from './kernels.js';

// A call into C++ costs as much as about a hundred bytes of work. These are the sizes from which it
// pays; `npm run bench -- crossover` shows both sides of each.
export const CROSSOVERS = {
  FNV32_BYTES: 256,
  FNV32_AVX2_BYTES: 192,
  FNV32_AVX512_BYTES: 120,
  FNV64_BYTES: 80,
  ADLER_BYTES: 144,
  CRC_BYTES: 96,
  BATCH_BYTES: 256,
  MEASURE_LEB128_VALUES: 64,
  COUNT_LEB128_BYTES: 128,
  LEB128_VALUES: 32,
  ENDIAN_BYTES: 80,
  COPY_BYTES: 16384,
  CLEAR_BYTES: 2048,
  SWAP_BYTES: 64,
  COUNTERS: 16,
  RELEASE_BYTES: 256,
} as const;

/** The bytes from which 32-bit FNV-1a pays at a SIMD level. Its fixed cost differs between levels. */
function fnv32Crossover(simd: string): number {
  if (simd === 'avx512') return CROSSOVERS.FNV32_AVX512_BYTES;
  return simd === 'avx2' ? CROSSOVERS.FNV32_AVX2_BYTES : CROSSOVERS.FNV32_BYTES;
}

/** On other memory, V8's `set` and `fill` are already memmove and memset. */
function isShared(bytes: Uint8Array): boolean {
  return isSharedBuffer(bytes.buffer);
}

/** The kernels of the native backend: C++ from each crossover up, and TypeScript below it. */
export function withCrossovers(native: Kernels, fallback: Kernels, simd: string): Kernels {
  // V8 folds a local constant into the code, but not an export.
  const from = CROSSOVERS;
  const fnv32Bytes = fnv32Crossover(simd);
  return {
    fnv1a32: (bytes, length, state) =>
      length < fnv32Bytes
        ? fallback.fnv1a32(bytes, length, state)
        : native.fnv1a32(bytes, length, state),
    fnv1a64: (bytes, length, state) =>
      length < from.FNV64_BYTES
        ? fallback.fnv1a64(bytes, length, state)
        : native.fnv1a64(bytes, length, state),
    adler32: (bytes, length, state) =>
      length < from.ADLER_BYTES
        ? fallback.adler32(bytes, length, state)
        : native.adler32(bytes, length, state),
    crc32c: (bytes, length, state) =>
      length < from.CRC_BYTES
        ? fallback.crc32c(bytes, length, state)
        : native.crc32c(bytes, length, state),
    fnv1a32Keys: (bytes, keyLength, start, hashes) =>
      (bytes.length < from.BATCH_BYTES ? fallback : native).fnv1a32Keys(
        bytes,
        keyLength,
        start,
        hashes,
      ),
    fnv1a32Batch: (bytes, ends, start, hashes) =>
      (bytes.length < from.BATCH_BYTES ? fallback : native).fnv1a32Batch(
        bytes,
        ends,
        start,
        hashes,
      ),
    fnv1a64Batch: (bytes, ends, start, hashes) =>
      (bytes.length < from.BATCH_BYTES ? fallback : native).fnv1a64Batch(
        bytes,
        ends,
        start,
        hashes,
      ),

    countLeb128: (bytes) =>
      bytes.length < from.COUNT_LEB128_BYTES
        ? fallback.countLeb128(bytes)
        : native.countLeb128(bytes),
    decodeLeb128: (bytes, start, values) =>
      values.length < from.LEB128_VALUES
        ? fallback.decodeLeb128(bytes, start, values)
        : native.decodeLeb128(bytes, start, values),
    measureLeb128: (values) =>
      values.length < from.MEASURE_LEB128_VALUES
        ? fallback.measureLeb128(values)
        : native.measureLeb128(values),
    encodeLeb128: (values, bytes) =>
      values.length < from.LEB128_VALUES
        ? fallback.encodeLeb128(values, bytes)
        : native.encodeLeb128(values, bytes),
    reverseEndianness: (bytes, width) =>
      bytes.length < from.ENDIAN_BYTES
        ? fallback.reverseEndianness(bytes, width)
        : native.reverseEndianness(bytes, width),

    copy: (source, target) =>
      source.length >= from.COPY_BYTES && (isShared(source) || isShared(target))
        ? native.copy(source, target)
        : fallback.copy(source, target),
    clear: (bytes) => {
      if (bytes.length < from.CLEAR_BYTES) fallback.clear(bytes);
      else if (isShared(bytes)) native.clear(bytes);
      else bytes.fill(0);
    },
    swap: (left, right) =>
      left.length < from.SWAP_BYTES ? fallback.swap(left, right) : native.swap(left, right),

    // One compare-and-swap finds any of the first 32 blocks; C++ searches the rest.
    claimBlock: (bitmap) => {
      const block = claimInWord(bitmap, 0);
      return block >= 0 ? block : native.claimBlock(bitmap);
    },
    releaseBlock: (bitmap, generations, index, generation, toClear) =>
      toClear.length < from.RELEASE_BYTES
        ? fallback.releaseBlock(bitmap, generations, index, generation, toClear)
        : native.releaseBlock(bitmap, generations, index, generation, toClear),

    addFloat64: native.addFloat64,
    minFloat64: native.minFloat64,
    maxFloat64: native.maxFloat64,
    addCounters: (counters, deltas) =>
      counters.length < from.COUNTERS
        ? fallback.addCounters(counters, deltas)
        : native.addCounters(counters, deltas),
  };
}
