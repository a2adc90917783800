// One LEB128 value at a time, by the rules in native/codec/leb128.h. The reader, the writer and the
// bulk fallback all come here. A decoder returns the offset after the value, or -1 if it is bad.

import * as layout from '../../core/halves.js';

const { HIGH, LOW } = layout;

/** Stores the value in `values[index]`. */
export function decode32(
  bytes: Uint8Array,
  start: number,
  signed: boolean,
  values: Int32Array | Uint32Array,
  index: number,
): number {
  if (start + 5 > bytes.length) return decode32NearEnd(bytes, start, signed, values, index);
  // No branch depends on the length, because mixed lengths would mispredict it.
  const head =
    bytes[start] | (bytes[start + 1] << 8) | (bytes[start + 2] << 16) | (bytes[start + 3] << 24);
  const ends = ~head & 0x80808080;
  const inValue = ends ^ (ends - 1);
  const hasFifth = (head & inValue) >> 31;
  const fifth = bytes[start + 4] & hasFifth;
  if (signed ? fifth > 0x7f || ((fifth + 8) & 0x7f) > 0x0f : fifth > 0x0f) return -1;
  const groups = head & inValue;
  const value =
    (groups & 0x7f) |
    ((groups >> 1) & 0x3f80) |
    ((groups >> 2) & 0x1fc000) |
    ((groups >> 3) & 0xfe00000) |
    (fifth << 28);
  const length = 4 - (Math.clz32(inValue) >> 3) - hasFifth;
  const unused = signed ? (32 - 7 * length) & ~hasFifth : 0;
  values[index] = (value << unused) >> unused;
  return start + length;
}

/** Fewer than five bytes remain. */
function decode32NearEnd(
  bytes: Uint8Array,
  start: number,
  signed: boolean,
  values: Int32Array | Uint32Array,
  index: number,
): number {
  let value = 0;
  for (let at = start, shift = 0; at < bytes.length; shift += 7) {
    const byte = bytes[at++];
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) {
      values[index] = signed ? (value << (25 - shift)) >> (25 - shift) : value;
      return at;
    }
  }
  return -1;
}

/** Stores the value's halves in `halves`, from `index`. */
export function decode64(
  bytes: Uint8Array,
  start: number,
  signed: boolean,
  halves: Int32Array,
  index: number,
): number {
  const length = bytes.length;
  let low = 0;
  let high = 0;
  let at = start;
  for (let shift = 0; shift < 70 && at < length; shift += 7) {
    const byte = bytes[at++];
    const group = byte & 0x7f;
    if (shift < 32) low |= group << shift;
    if (shift >= 28) high |= shift === 28 ? group >> 4 : group << (shift - 32);
    if (byte >= 0x80) continue;

    if (shift === 63) {
      if (byte !== 0 && byte !== (signed ? 0x7f : 1)) return -1;
    } else if (signed && byte >= 0x40) {
      if (shift < 28) low |= -1 << (shift + 7);
      high |= shift < 28 ? -1 : -1 << (shift - 25);
    }
    halves[index + LOW] = low;
    halves[index + HIGH] = high;
    return at;
  }
  return -1;
}

/** Bytes needed for a value with this many leading zeros in 64 bits. Spares a division. */
const LENGTHS = Uint8Array.from({ length: 65 }, (_, zeros) => Math.ceil((64 - zeros) / 7) || 1);

// A signed value needs the bits that differ from its sign, and one more.

export function length32(value: number, signed: boolean): number {
  return LENGTHS[32 + Math.clz32(signed ? value ^ (value << 1) : value)];
}

export function length64(low: number, high: number, signed: boolean): number {
  const needed = signed ? high ^ ((high << 1) | (low >>> 31)) : high;
  return needed === 0 ? length32(low, signed) : LENGTHS[Math.clz32(needed)];
}

/** Writes exactly `length` bytes, which `length32` gave. */
export function encode32(
  value: number,
  signed: boolean,
  length: number,
  bytes: Uint8Array,
  start: number,
): void {
  const last = start + length - 1;
  let rest = value | 0;
  for (let at = start; at < last; at++) {
    bytes[at] = rest | 0x80;
    rest = signed ? rest >> 7 : rest >>> 7;
  }
  bytes[last] = rest & 0x7f;
}

/**
 * Returns the value's length, but writes five bytes, which avoids a branch that mixed lengths
 * mispredict.
 */
export function encode32Padded(
  value: number,
  signed: boolean,
  bytes: Uint8Array,
  start: number,
): number {
  const length = length32(value, signed);
  bytes[start] = value | 0x80;
  bytes[start + 1] = (value >> 7) | 0x80;
  bytes[start + 2] = (value >> 14) | 0x80;
  bytes[start + 3] = (value >> 21) | 0x80;
  bytes[start + 4] = signed ? value >> 28 : value >>> 28;
  bytes[start + length - 1] &= 0x7f;
  return length;
}

/** Writes exactly `length` bytes, which `length64` gave. */
export function encode64(
  low: number,
  high: number,
  signed: boolean,
  length: number,
  bytes: Uint8Array,
  start: number,
): void {
  const last = start + length - 1;
  let restLow = low;
  let restHigh = high;
  for (let at = start; at < last; at++) {
    bytes[at] = restLow | 0x80;
    restLow = (restLow >>> 7) | (restHigh << 25);
    restHigh = signed ? restHigh >> 7 : restHigh >>> 7;
  }
  bytes[last] = restLow & 0x7f;
}
