// LEB128 straight from its definition, to judge the fast versions by.

import fc from 'fast-check';

export function referenceEncode(value, signed) {
  const bytes = [];
  for (let rest = BigInt(value); ; ) {
    const group = Number(rest & 0x7fn);
    rest >>= 7n;
    if (rest === (signed && group >= 0x40 ? -1n : 0n)) return [...bytes, group];
    bytes.push(group | 0x80);
  }
}

/** The values, or the code and offset of the first fault. */
export function referenceDecode(bytes, { bits, signed }) {
  const values = [];
  for (let offset = 0, length = 0; offset < bytes.length; offset += length) {
    let value = 0n;
    length = 0;
    do {
      if (length === Math.ceil(bits / 7)) return { code: 'ERR_OVERFLOW', offset };
      if (offset + length === bytes.length) return { code: 'ERR_TRUNCATED', offset };
      value |= BigInt(bytes[offset + length] & 0x7f) << BigInt(7 * length);
    } while (bytes[offset + length++] >= 0x80);
    if (signed) value = BigInt.asIntN(7 * length, value);
    if ((signed ? BigInt.asIntN : BigInt.asUintN)(bits, value) !== value) {
      return { code: 'ERR_OVERFLOW', offset };
    }
    values.push(bits === 32 ? Number(value) : value);
  }
  return { values };
}

/** Integers of every bit length, and those at the edges of each. */
export function anyInteger(bits, signed) {
  const fit = signed ? BigInt.asIntN : BigInt.asUintN;
  const raw = fc.oneof(fc.bigInt(0n, 2n ** 64n), fc.constantFrom(0n, -1n));
  return fc
    .tuple(fc.integer({ min: 1, max: bits }), raw, fc.boolean())
    .map(([width, value, flip]) => fit(width, flip ? value ^ (1n << BigInt(width - 1)) : value))
    .map((value) => (bits <= 32 ? Number(value) : value));
}

export const LEB128_TYPES = [
  { type: 'u32', Type: Uint32Array, bits: 32, signed: false, single: 'Uleb32' },
  { type: 's32', Type: Int32Array, bits: 32, signed: true, single: 'Sleb32' },
  { type: 'u64', Type: BigUint64Array, bits: 64, signed: false, single: 'Uleb64' },
  { type: 's64', Type: BigInt64Array, bits: 64, signed: true, single: 'Sleb64' },
];
