import { closeSync, openSync, readSync } from 'node:fs';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Mulberry32: every process must see the same input. */
export function seededRandom(seed = 1) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return (mixed ^ (mixed >>> 14)) >>> 0;
  };
}

export function randomBytes(length) {
  return Uint8Array.from({ length }, seededRandom());
}

export function sharedCopy(bytes) {
  const copy = new Uint8Array(new SharedArrayBuffer(bytes.length));
  copy.set(bytes);
  return copy;
}

/** Values whose LEB128 lengths are 1 to 5 bytes, equally often and in no order. */
export function mixedLengthValues(length) {
  const random = seededRandom();
  return Uint32Array.from({ length }, () => {
    const bits = Math.min(32, 7 * (1 + (random() % 5)));
    return (random() | 0x80000000) >>> (32 - bits);
  });
}

/** Likewise, 1 to 10 bytes. */
export function mixedLengthWideValues(length) {
  const random = seededRandom();
  return BigUint64Array.from({ length }, () => {
    const bits = Math.min(64, 7 * (1 + (random() % 10)));
    return ((BigInt((random() | 0x80000000) >>> 0) << 32n) | BigInt(random())) >> BigInt(64 - bits);
  });
}

/** Up to `limit` bytes from the start of a file. */
export function readHead(file, limit) {
  const bytes = new Uint8Array(limit);
  const descriptor = openSync(file, 'r');
  try {
    return bytes.slice(0, readSync(descriptor, bytes));
  } finally {
    closeSync(descriptor);
  }
}

/** The first MiB of a file, as 32-bit values. */
export function readWords(file) {
  const head = readHead(file, MiB);
  return new Uint32Array(head.buffer, 0, head.length >> 2);
}

export function sizeName(bytes) {
  if (bytes < KiB) return `${bytes} B`;
  return bytes < MiB ? `${Math.round(bytes / KiB)} KiB` : `${Math.round(bytes / MiB)} MiB`;
}
