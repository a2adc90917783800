import { checkInt32, checkInt64, checkUint32, checkUint64 } from '../core/arguments.js';

/**
 * Maps 0, -1, 1, -2 … to 0, 1, 2, 3 …, so that small values of either sign encode short. A number
 * has 32 bits and a bigint 64; anything larger is a `RangeError`.
 */
export function encodeZigzag(value: number): number;
export function encodeZigzag(value: bigint): bigint;
export function encodeZigzag(value: number | bigint): number | bigint {
  if (typeof value === 'bigint') return (checkInt64('value', value) << 1n) ^ (value >> 63n);
  return ((checkInt32('value', value) << 1) ^ (value >> 31)) >>> 0;
}

/** The inverse of {@link encodeZigzag}. */
export function decodeZigzag(value: number): number;
export function decodeZigzag(value: bigint): bigint;
export function decodeZigzag(value: number | bigint): number | bigint {
  if (typeof value === 'bigint') return (checkUint64('value', value) >> 1n) ^ -(value & 1n);
  return (checkUint32('value', value) >>> 1) ^ -(value & 1);
}
