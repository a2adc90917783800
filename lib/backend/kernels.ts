export type Leb128Array = Uint32Array | Int32Array | BigUint64Array | BigInt64Array;
export type CounterArray = Int32Array | BigInt64Array | Float64Array;

/** Continues a 32-bit `state` over the first `length` bytes. States are signed, to stay unboxed. */
export type Hash32Kernel = (bytes: Uint8Array, length: number, state: number) => number;

export interface HashKernels {
  fnv1a32: Hash32Kernel;
  adler32: Hash32Kernel;
  crc32c: Hash32Kernel;
  /** Updates the two halves of `state` in place. */
  fnv1a64(bytes: Uint8Array, length: number, state: Int32Array): void;
  /** Key i ends at `ends[i]`. False if an end is out of order or beyond `bytes`. */
  fnv1a32Batch(bytes: Uint8Array, ends: Uint32Array, start: number, hashes: Uint32Array): boolean;
  /** Keys of one length, until they or `hashes` run out. */
  fnv1a32Keys(bytes: Uint8Array, keyLength: number, start: number, hashes: Uint32Array): void;
  fnv1a64Batch(
    bytes: Uint8Array,
    ends: Uint32Array,
    start: Int32Array,
    hashes: BigUint64Array,
  ): boolean;
}

export interface CodecKernels {
  /** How many values end in `bytes`. */
  countLeb128(bytes: Uint8Array): number;
  /** Fills `values`. Returns the offset after them, or -1 minus the offset of a bad value. */
  decodeLeb128(bytes: Uint8Array, start: number, values: Leb128Array): number;
  /** How many bytes `values` encode to. */
  measureLeb128(values: Leb128Array): number;
  /** Returns the bytes written, or a negative number if they did not fit. May use all `bytes`. */
  encodeLeb128(values: Leb128Array, bytes: Uint8Array): number;
  /** In place. `width` is 2, 4 or 8, and divides the length. */
  reverseEndianness(bytes: Uint8Array, width: number): void;
}

export interface MemoryKernels {
  /** `target` is at least as long as `source`, and may overlap it. */
  copy(source: Uint8Array, target: Uint8Array): void;
  clear(bytes: Uint8Array): void;
  swap(left: Uint8Array, right: Uint8Array): void;
  /** Sets the lowest clear bit and returns its index, or -1. See native/pool/band.h. */
  claimBlock(bitmap: Int32Array): number;
  /** If `generation` is current: moves it on, zeroes `toClear`, and clears the block's bit. */
  releaseBlock(
    bitmap: Int32Array,
    generations: Int32Array,
    index: number,
    generation: number,
    toClear: Uint8Array,
  ): boolean;
}

/** Each float operation returns the previous value. */
export interface AtomicKernels {
  addFloat64(cells: Float64Array, index: number, operand: number): number;
  minFloat64(cells: Float64Array, index: number, operand: number): number;
  maxFloat64(cells: Float64Array, index: number, operand: number): number;
  /** The two arrays have one type and one length. */
  addCounters(counters: CounterArray, deltas: CounterArray): void;
}

/**
 * One way of sleeping. The native and the fallback way do not wake each other, so all users of a
 * word take the same one. Any call may return early, and callers wait in short slices.
 */
export interface WaitKernels {
  /** Spins, then sleeps, until it has put `owner` in the lock word. See lock-word.ts. */
  lockMutex(words: Int32Array, index: number, owner: number, timeoutMs: number): boolean;
  /** The same without sleeping. */
  lockSpinLock(words: Int32Array, index: number, owner: number, timeoutMs: number): boolean;
  /** Spins, for as long as that has lately paid, until the word is not `value` (true). */
  spinWhile(words: Int32Array, index: number, value: number, timeoutMs: number): boolean;
  /** Wakes one thread that sleeps in `lockMutex`. */
  wakeOne(words: Int32Array, index: number): void;
  /** Sleeps while an event count is `expected`. */
  sleep(words: Int32Array, index: number, expected: number, timeoutMs: number): void;
  /** Wakes every sleeper of an event count that the caller has just advanced from `previous`. */
  wakeAll(words: Int32Array, index: number, previous: number): void;
  /** Loads the words from `start` atomically. Returns the index of the first that is not 0, or `end`. */
  findNonZero(words: Int32Array, start: number, end: number): number;
}

/** The work that has a C++ and a TypeScript version. Callers have checked the arguments. */
export interface Kernels extends HashKernels, CodecKernels, MemoryKernels, AtomicKernels {}
