import { HIGH, halvesOf, LOW } from '../../core/halves.js';

const FNV32_PRIME = 0x01000193;
/** The 64-bit prime is 2^40 plus this. */
const FNV64_PRIME_LOW = 0x1b3;

function fnv1a32Range(bytes: Uint8Array, start: number, end: number, state: number): number {
  let hash = state | 0;
  let at = start;
  // Unrolled, because V8 checks the stack and reloads the array on every turn of a loop.
  for (; at < end - 3; at += 4) {
    hash = Math.imul(hash ^ bytes[at], FNV32_PRIME);
    hash = Math.imul(hash ^ bytes[at + 1], FNV32_PRIME);
    hash = Math.imul(hash ^ bytes[at + 2], FNV32_PRIME);
    hash = Math.imul(hash ^ bytes[at + 3], FNV32_PRIME);
  }
  for (; at < end; at++) hash = Math.imul(hash ^ bytes[at], FNV32_PRIME);
  return hash;
}

export function fnv1a32(bytes: Uint8Array, length: number, state: number): number {
  return fnv1a32Range(bytes, 0, length, state);
}

/** Hashes text where it lies. Returns nothing unless it is all ASCII. */
export function fnv1a32Ascii(text: string, state: number): number | undefined {
  const length = text.length;
  let hash = state | 0;
  let seen = 0;
  for (let at = 0; at < length; at++) {
    const code = text.charCodeAt(at);
    seen |= code;
    hash = Math.imul(hash ^ code, FNV32_PRIME);
  }
  return seen < 0x80 ? hash : undefined;
}

function fnv1a64Range(
  bytes: Uint8Array,
  start: number,
  end: number,
  states: Int32Array,
  index: number,
): void {
  // The state is split at bit 22, not 32: the low part times 0x1b3 then fits an int32, so one
  // multiplication gives both the new low part and its carry.
  let low = states[index + LOW] & 0x3fffff;
  let middle = states[index + LOW] >>> 22;
  let high = states[index + HIGH];
  for (let at = start; at < end; at++) {
    low ^= bytes[at];
    const lowProduct = Math.imul(low, FNV64_PRIME_LOW);
    const middleProduct = (Math.imul(middle, FNV64_PRIME_LOW) + (lowProduct >> 22)) | 0;
    const shifted = (low << 8) | (middle << 30);
    high = (Math.imul(high, FNV64_PRIME_LOW) + ((shifted + (middleProduct >> 10)) | 0)) | 0;
    low = lowProduct & 0x3fffff;
    middle = middleProduct & 0x3ff;
  }
  states[index + LOW] = low | (middle << 22);
  states[index + HIGH] = high;
}

export function fnv1a64(bytes: Uint8Array, length: number, state: Int32Array): void {
  fnv1a64Range(bytes, 0, length, state, 0);
}

export function fnv1a32Batch(
  bytes: Uint8Array,
  ends: Uint32Array,
  start: number,
  hashes: Uint32Array,
): boolean {
  for (let key = 0, begin = 0; key < ends.length; key++) {
    const end = ends[key];
    if (end < begin || end > bytes.length) return false;
    hashes[key] = fnv1a32Range(bytes, begin, end, start);
    begin = end;
  }
  return true;
}

export function fnv1a32Keys(
  bytes: Uint8Array,
  keyLength: number,
  start: number,
  hashes: Uint32Array,
): void {
  for (
    let key = 0, end = keyLength;
    key < hashes.length && end <= bytes.length;
    key++, end += keyLength
  )
    hashes[key] = fnv1a32Range(bytes, end - keyLength, end, start);
}

export function fnv1a64Batch(
  bytes: Uint8Array,
  ends: Uint32Array,
  start: Int32Array,
  hashes: BigUint64Array,
): boolean {
  const states = halvesOf(hashes);
  for (let key = 0, begin = 0; key < ends.length; key++) {
    const end = ends[key];
    if (end < begin || end > bytes.length) return false;
    states[2 * key] = start[0];
    states[2 * key + 1] = start[1];
    fnv1a64Range(bytes, begin, end, states, 2 * key);
    begin = end;
  }
  return true;
}
