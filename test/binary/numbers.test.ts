import fc from 'fast-check';
import {
  BinaryReader,
  BinaryWriter,
  decodeZigzag,
  encodeZigzag,
  reverseEndianness,
} from 'latchwork/binary';
import { describe, expect, test } from 'vitest';
import { anyLength, fromHex, noise, thrownBy, toHex } from '../support/bytes.js';
import { anyInteger } from '../support/leb128.js';

const FIXED = [
  ['Uint8', 'Uint8', 1, anyInteger(8, false)],
  ['Int8', 'Int8', 1, anyInteger(8, true)],
  ['Uint16', 'Uint16', 2, anyInteger(16, false)],
  ['Int16', 'Int16', 2, anyInteger(16, true)],
  ['Uint32', 'Uint32', 4, anyInteger(32, false)],
  ['Int32', 'Int32', 4, anyInteger(32, true)],
  ['Uint64', 'BigUint64', 8, anyInteger(64, false)],
  ['Int64', 'BigInt64', 8, anyInteger(64, true)],
  ['Float32', 'Float32', 4, fc.float()],
  ['Float64', 'Float64', 8, fc.double()],
];

describe.each(['little', 'big'])('%s-endian', (endian) => {
  test.each(FIXED)(
    '%s agrees with DataView, in short and in long buffers',
    (name, viewName, size, anyValue) => {
      fc.assert(
        fc.property(anyValue, fc.nat(1100), (value, offset) => {
          const bytes = new BinaryWriter({ endian })
            .writeBytes(new Uint8Array(offset))
            [`write${name}`](value)
            .toBytes();
          expect(bytes.length).toBe(offset + size);
          expect(new DataView(bytes.buffer)[`get${viewName}`](offset, endian === 'little')).toBe(
            value,
          );

          const reader = new BinaryReader(bytes, { endian });
          reader.position = offset + 1;
          expect(thrownBy(() => reader[`read${name}`]())).toMatchObject({
            code: 'ERR_TRUNCATED',
            offset: offset + 1,
          });
          reader.position--;
          expect(reader[`read${name}`]()).toBe(value);
        }),
      );
    },
  );

  test('an array is its elements one by one', () => {
    const values = new Uint32Array(noise(400).buffer);
    const single = new BinaryWriter({ endian }).writeUint8(1);
    for (const value of values) single.writeUint32(value);
    const bytes = new BinaryWriter({ endian }).writeUint8(1).writeArray(values).toBytes();
    expect(bytes).toEqual(single.toBytes());
    expect(new BinaryReader(bytes.subarray(1), { endian }).readArray(new Uint32Array(100))).toEqual(
      values,
    );
  });
});

test.each([Uint8Array, Int16Array, Float32Array, BigUint64Array])(
  'reverseEndianness reverses each element of a %o, and no more',
  (Type) => {
    const width = Type.BYTES_PER_ELEMENT;
    fc.assert(
      fc.property(anyLength, (size) => {
        const length = size >> 3;
        const bytes = noise((length + 2) * width);
        const expected = Buffer.from(bytes);
        for (let index = 1; index <= length; index++)
          expected.subarray(index * width, (index + 1) * width).reverse();
        reverseEndianness(new Type(bytes.buffer, width, length));
        return expected.equals(bytes);
      }),
    );
  },
);

test.each([
  ['Zigzag32', -1, '01'],
  ['Zigzag32', -(2 ** 31), 'ff ff ff ff 0f'],
  ['Zigzag64', 64n, '80 01'],
  ['Vlq32', 123456789, 'ba ef 9a 15'],
  ['Vlq32', 2 ** 32 - 1, '8f ff ff ff 7f'],
  ['Vlq64', 2n ** 63n, '81 80 80 80 80 80 80 80 80 00'],
  ['Boolean', true, '01'],
  ['Boolean', false, '00'],
])('%s %s is %s', (name, value, hex) => {
  expect(toHex(new BinaryWriter()[`write${name}`](value).toBytes())).toBe(hex);
  expect(new BinaryReader(fromHex(hex))[`read${name}`]()).toBe(value);
});

test.each([
  ['Zigzag32', 32, true],
  ['Zigzag64', 64, true],
  ['Vlq32', 32, false],
  ['Vlq64', 64, false],
])('every %s reads back', (name, bits, signed) => {
  fc.assert(
    fc.property(anyInteger(bits, signed), (value) => {
      const reader = new BinaryReader(new BinaryWriter()[`write${name}`](value).toBytes());
      return reader[`read${name}`]() === value && reader.remaining === 0;
    }),
  );
});

test('zigzag interleaves the signs', () => {
  expect([0, -1, 1, -2].map(encodeZigzag)).toEqual([0, 1, 2, 3]);
  expect(decodeZigzag(2n ** 64n - 1n)).toBe(-(2n ** 63n));
});

test.each([
  ['Vlq32', '90 80 80 80 00', 'ERR_OVERFLOW'],
  ['Vlq32', '80 80 80 80 80 00', 'ERR_OVERFLOW'],
  ['Vlq64', '82 80 80 80 80 80 80 80 80 00', 'ERR_OVERFLOW'],
  ['Vlq64', '81 80', 'ERR_TRUNCATED'],
  ['Boolean', '02', 'ERR_CORRUPT'],
])('%s from %s is %s', (name, hex, code) => {
  const reader = new BinaryReader(fromHex(hex));
  expect(thrownBy(() => reader[`read${name}`]())).toMatchObject({ code, offset: 0 });
  expect(reader.position).toBe(0);
});

test.each([
  ['Uleb32', [NaN, Infinity, 1.5, -1, 2 ** 32]],
  ['Sleb32', [NaN, 2 ** 31, -(2 ** 31) - 1]],
  ['Uleb64', [-1n, 2n ** 64n]],
  ['Sleb64', [2n ** 63n]],
  ['UlebBigInt', [-1n]],
  ['Vlq32', [-1]],
  ['Zigzag32', [2 ** 31]],
  ['Uint8', [256, -1]],
  ['Int8', [128]],
  ['Uint16', [65536]],
  ['Int16', [-32769]],
  ['Uint32', [-1]],
  ['Int64', [2n ** 63n]],
])('write%s refuses what it cannot hold, and writes nothing', (name, values) => {
  const writer = new BinaryWriter();
  for (const value of values) expect(() => writer[`write${name}`](value)).toThrow(RangeError);
  expect(() => writer[`write${name}`]('1')).toThrow(TypeError);
  expect(writer.position).toBe(0);
});
