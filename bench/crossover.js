// The reasons for the constants in lib/backend/crossovers.ts: each kernel at its crossover, at
// half and at twice that size, with the "native" side always calling C++.

import { backend, encodeLeb128 } from 'latchwork';
import { loadAddon } from '../dist/backend/addon.js';
import { CROSSOVERS as limits } from '../dist/backend/crossovers.js';
import { fallback } from '../dist/backend/fallback/index.js';
import { inputsOf, sweepCase } from './harness/workloads.js';

const kernels = backend.name === 'native' ? loadAddon().levels[backend.simd] : fallback;

/** For each kernel: its crossover in bytes of input, and a call of it. */
const WORK = {
  fnv1a32: [
    // Every side must get the same sizes. These three span the crossovers of all SIMD levels.
    limits.FNV32_AVX2_BYTES,
    ({ bytes, size }) =>
      () =>
        kernels.fnv1a32(bytes, size, 1),
  ],
  fnv1a64: [
    limits.FNV64_BYTES,
    ({ bytes, size }) => {
      const state = new Int32Array(new ArrayBuffer(8));
      return () => kernels.fnv1a64(bytes, size, state) ?? state;
    },
  ],
  fnv1a32Batch: [
    limits.BATCH_BYTES,
    ({ bytes, into }) => {
      const ends = new Uint32Array(into.map((_, key) => 8 * key + 8).buffer, 0, into.length >> 1);
      return () => kernels.fnv1a32Batch(bytes, ends, 1, into) && into;
    },
  ],
  adler32: [
    limits.ADLER_BYTES,
    ({ bytes, size }) =>
      () =>
        kernels.adler32(bytes, size, 1),
  ],
  crc32c: [
    limits.CRC_BYTES,
    ({ bytes, size }) =>
      () =>
        kernels.crc32c(bytes, size, 0),
  ],
  countLeb128: [
    limits.COUNT_LEB128_BYTES,
    ({ bytes }) =>
      () =>
        kernels.countLeb128(bytes),
  ],
  decodeLeb128: [
    4 * limits.LEB128_VALUES,
    ({ encoded, into }) =>
      () =>
        kernels.decodeLeb128(encoded, 0, into),
  ],
  measureLeb128: [
    4 * limits.MEASURE_LEB128_VALUES,
    ({ values }) =>
      () =>
        kernels.measureLeb128(values),
  ],
  encodeLeb128: [
    4 * limits.LEB128_VALUES,
    ({ values, encoded }) =>
      () =>
        kernels.encodeLeb128(values, encoded),
  ],
  reverseEndianness: [
    limits.ENDIAN_BYTES,
    ({ bytes }) =>
      () =>
        kernels.reverseEndianness(bytes, 4) ?? bytes,
  ],
  copy: [
    limits.COPY_BYTES,
    ({ bytes, shared }) =>
      () =>
        kernels.copy(bytes, shared) ?? shared,
  ],
  clear: [
    limits.CLEAR_BYTES,
    ({ shared }) =>
      () =>
        kernels.clear(shared) ?? shared,
  ],
  swap: [
    limits.SWAP_BYTES,
    ({ bytes, other }) =>
      () =>
        kernels.swap(bytes, other) ?? other,
  ],
  addCounters: [
    4 * limits.COUNTERS,
    ({ counters, deltas }) =>
      () =>
        kernels.addCounters(counters, deltas) ?? counters,
  ],
};

export function cases() {
  return Object.entries(WORK).flatMap(([title, [crossover, work]]) =>
    [crossover / 2, crossover, 2 * crossover].map((size) =>
      sweepCase(title, size, () => ({ latchwork: work(inputsOf(size, encodeLeb128)) })),
    ),
  );
}
