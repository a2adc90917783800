// .NET's System.Decimal: a 96-bit integer in three words, lowest first, then a word of flags with
// the count of decimal places in bits 16 to 23 and the sign in bit 31.

import { checkString, outOfRange } from '../core/arguments.js';

export type DecimalWords = [low: number, middle: number, high: number, flags: number];

const MAX_SCALE = 28;

/** Nothing if the flags are not valid. */
export function formatDecimal([low, middle, high, flags]: DecimalWords): string | undefined {
  const scale = (flags >>> 16) & 0xff;
  if ((flags & 0x7f00ffff) !== 0 || scale > MAX_SCALE) return undefined;
  const integer = (BigInt(high) << 64n) | (BigInt(middle) << 32n) | BigInt(low);
  const digits = integer.toString().padStart(scale + 1, '0');
  const text = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return flags >>> 31 ? `-${text}` : text;
}

export function parseDecimal(text: string): DecimalWords {
  const [, sign, whole, fraction = ''] =
    /^([+-]?)(\d{1,64})(?:\.(\d{1,28}))?$/.exec(checkString('value', text)) ?? [];
  const integer = whole === undefined ? undefined : BigInt(whole + fraction);
  if (integer === undefined || integer >> 96n !== 0n) {
    throw outOfRange('value', 'a decimal like "-12.50", within 96 bits and 28 places', text);
  }
  const word = (shift: bigint): number => Number(BigInt.asUintN(32, integer >> shift));
  return [
    word(0n),
    word(32n),
    word(64n),
    (sign === '-' ? 0x80000000 : 0) + (fraction.length << 16),
  ];
}
