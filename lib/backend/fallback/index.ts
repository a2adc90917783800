import type { Kernels, WaitKernels } from '../kernels.js';
import { addCounters, addFloat64, maxFloat64, minFloat64 } from './atomics.js';
import { adler32, crc32c } from './checksum.js';
import {
  countLeb128,
  decodeLeb128,
  encodeLeb128,
  measureLeb128,
  reverseEndianness,
} from './codec.js';
import { fnv1a32, fnv1a32Batch, fnv1a32Keys, fnv1a64, fnv1a64Batch } from './hash.js';
import { clear, copy, swap } from './memory.js';
import { claimBlock, releaseBlock } from './pool.js';
import {
  findNonZero,
  lockMutex,
  lockSpinLock,
  sleep,
  spinWhile,
  wakeAll,
  wakeOne,
} from './wait.js';

export const fallback: Kernels = {
  fnv1a32,
  fnv1a64,
  fnv1a32Batch,
  fnv1a32Keys,
  fnv1a64Batch,
  adler32,
  crc32c,
  countLeb128,
  decodeLeb128,
  measureLeb128,
  encodeLeb128,
  reverseEndianness,
  copy,
  clear,
  swap,
  claimBlock,
  releaseBlock,
  addFloat64,
  minFloat64,
  maxFloat64,
  addCounters,
};

export const fallbackWaits: WaitKernels = {
  findNonZero,
  lockMutex,
  lockSpinLock,
  sleep,
  spinWhile,
  wakeAll,
  wakeOne,
};
