// Integers of any size. Conversions go through hexadecimal, which V8 does in linear time; shifting
// a bigint once for each byte would be quadratic.

import { checkBigInt, checkInteger, outOfRange } from '../core/arguments.js';
import type { Endian } from './endian.js';

/** The longest encoding that is read or written. */
export const MAX_BIGINT_BYTES: number = 16 * 1024 * 1024;

/** How many units of `unitBits` hold `value`, with its sign if `signed`. */
function unitsFor(value: bigint, signed: boolean, unitBits: number): number {
  if (checkBigInt('value', value) < 0n && !signed) throw outOfRange('value', '0n or more', value);
  const hex = (value < 0n ? ~value : value).toString(16);
  const bits = 4 * hex.length + 28 - Math.clz32(Number.parseInt(hex[0], 16)) + (signed ? 1 : 0);
  const units = Math.ceil(bits / unitBits) || 1;
  if (units <= MAX_BIGINT_BYTES) return units;
  throw outOfRange("value's size", `at most ${MAX_BIGINT_BYTES} bytes`, units);
}

function twosComplement(value: bigint, length: number): Uint8Array {
  const hex = BigInt.asUintN(8 * length, value).toString(16);
  return Buffer.from(hex.padStart(2 * length, '0'), 'hex');
}

/** Two's complement in `minLength` bytes, or as many more as the value needs. */
export function encodeBigInt(
  value: bigint,
  signed: boolean,
  endian: Endian,
  minLength = 1,
): Uint8Array {
  checkInteger('options.byteLength', minLength, 1, MAX_BIGINT_BYTES);
  const bytes = twosComplement(value, Math.max(minLength, unitsFor(value, signed, 8)));
  return endian === 'big' ? bytes : bytes.reverse();
}

export function decodeBigInt(bytes: Uint8Array, signed: boolean, endian: Endian): bigint {
  const copy = Buffer.from(bytes);
  const value = BigInt(`0x0${(endian === 'big' ? copy : copy.reverse()).toString('hex')}`);
  return signed ? BigInt.asIntN(8 * bytes.length, value) : value;
}

export function encodeBigLeb128(value: bigint, signed: boolean): Uint8Array {
  const groups = new Uint8Array(unitsFor(value, signed, 7));
  // One spare byte, so that every group can be cut from two.
  const bytes = twosComplement(value, Math.ceil((7 * groups.length) / 8) + 1).reverse();
  for (let index = 0, bit = 0; index < groups.length; index++, bit += 7) {
    groups[index] = ((bytes[bit >> 3] | (bytes[(bit >> 3) + 1] << 8)) >> (bit & 7)) | 0x80;
  }
  groups[groups.length - 1] &= 0x7f;
  return groups;
}

/** `groups` is exactly one value. */
export function decodeBigLeb128(groups: Uint8Array, signed: boolean): bigint {
  const bytes = new Uint8Array(Math.ceil((7 * groups.length) / 8) + 1);
  for (let index = 0, bit = 0; index < groups.length; index++, bit += 7) {
    const shifted = (groups[index] & 0x7f) << (bit & 7);
    bytes[bit >> 3] |= shifted;
    bytes[(bit >> 3) + 1] = shifted >> 8;
  }
  const value = decodeBigInt(bytes, false, 'little');
  return signed ? BigInt.asIntN(7 * groups.length, value) : value;
}
