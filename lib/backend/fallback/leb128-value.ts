// One LEB128 value at a time, by the rules in native/codec/leb128.h. The reader, the writer and the
// bulk fallback all come here. A decoder returns the offset after the value, or -1 if it is bad.

import { HIGH, LOW } from '../../core/halves.js';

/** Stores the value in `values[index]`. */
export function decode32(
  bytes: Uint8Array,
  start: number,
  signed: boolean,
  values: Int32Array | Uint32Array,
  index: number,
): number {
  const length = bytes.length;
  let value = 0;
  let at = start;
  for (let shift = 0; shift < 28; shift += 7) {
    if (at >= length) return -1;
    const byte = bytes[at++];
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) {
      values[index] = signed ? (value << (25 - shift)) >> (25 - shift) : value;
      return at;
    }
  }
  if (at >= length) return -1;
  const last = bytes[at];
  if (signed ? last > 0x7f || ((last + 8) & 0x7f) > 0x0f : last > 0x0f) return -1;
  values[index] = value | (last << 28);
  return at + 1;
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
