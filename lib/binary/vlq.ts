// Big-endian 7-bit integers, as in VCDIFF and MIDI: the most significant group comes first, and
// every byte but the last has its top bit set.

import { HIGH, halves, LOW } from '../core/halves.js';

/** Leaves the value in the scratch `halves`. Returns the offset after it, or -1 if it is bad. */
export function decodeVlq(bytes: Uint8Array, start: number, bits: 32 | 64): number {
  const end = Math.min(bytes.length, start + (bits === 32 ? 5 : 10));
  let low = 0;
  let high = 0;
  for (let at = start; at < end; at++) {
    if ((bits === 32 ? low : high) >>> 25 !== 0) return -1;
    const byte = bytes[at];
    high = (high << 7) | (low >>> 25);
    low = (low << 7) | (byte & 0x7f);
    if (byte < 0x80) {
      halves[LOW] = low;
      halves[HIGH] = high;
      return at + 1;
    }
  }
  return -1;
}

/** Writes exactly `length` bytes, which is the value's length as unsigned LEB128. */
export function encodeVlq(
  low: number,
  high: number,
  length: number,
  bytes: Uint8Array,
  start: number,
): void {
  let restLow = low;
  let restHigh = high;
  for (let at = start + length - 1, more = 0; at >= start; at--, more = 0x80) {
    bytes[at] = (restLow & 0x7f) | more;
    restLow = (restLow >>> 7) | (restHigh << 25);
    restHigh >>>= 7;
  }
}
