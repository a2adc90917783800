import fc from 'fast-check';
import { BinaryReader, BinaryWriter } from 'latchwork/binary';
import { expect, test } from 'vitest';
import { fromHex, thrownBy, toHex } from '../support/bytes.js';
import { anyInteger, referenceEncode } from '../support/leb128.js';

const anyBigInt = fc.oneof(anyInteger(64, true), fc.bigInt(-(2n ** 500n), 2n ** 500n));

test.each([
  ['UlebBigInt', false],
  ['SlebBigInt', true],
])('%s follows the definition at any size', (name, signed) => {
  fc.assert(
    fc.property(anyBigInt, (any) => {
      const value = signed || any >= 0n ? any : -any;
      const bytes = new BinaryWriter()[`write${name}`](value).toBytes();
      expect([...bytes]).toEqual(referenceEncode(value, signed));
      expect(new BinaryReader(bytes)[`read${name}`]()).toBe(value);
    }),
  );
});

test('a megabyte of LEB128 reads back, and 16 MiB without an end is ERR_LIMIT', () => {
  const value = -(2n ** 7_000_000n) + 5n;
  expect(
    new BinaryReader(new BinaryWriter().writeSlebBigInt(value).toBytes()).readSlebBigInt() ===
      value,
  ).toBe(true);
  const endless = new BinaryReader(new Uint8Array(2 ** 24 + 1).fill(0x80));
  expect(thrownBy(() => endless.readUlebBigInt()).code).toBe('ERR_LIMIT');
  expect(thrownBy(() => new BinaryReader(fromHex('80')).readUlebBigInt()).code).toBe(
    'ERR_TRUNCATED',
  );
});

test.each([
  [0n, 'little', {}, '01 00'],
  [128n, 'little', {}, '02 80 00'],
  [128n, 'big', {}, '02 00 80'],
  [128n, 'big', { signed: false }, '01 80'],
  [-128n, 'little', {}, '01 80'],
  [-2n, 'big', { byteLength: 4 }, 'ff ff ff fe'],
])('%s, %s-endian with %j, is %s', (value, endian, options, hex) => {
  expect(toHex(new BinaryWriter({ endian }).writeBigInt(value, options).toBytes())).toBe(hex);
  expect(new BinaryReader(fromHex(hex), { endian }).readBigInt(options)).toBe(value);
});

test('every bigint reads back, and reading leaves the input alone', () => {
  fc.assert(
    fc.property(anyBigInt, fc.constantFrom('little', 'big'), (value, endian) => {
      const bytes = Buffer.from(new BinaryWriter({ endian }).writeBigInt(value).toBytes());
      return [1, 2].every(() => new BinaryReader(bytes, { endian }).readBigInt() === value);
    }),
  );
});

test('a bigint that does not fit its size or sign is refused', () => {
  expect(() => new BinaryWriter().writeBigInt(128n, { byteLength: 1 })).toThrow(RangeError);
  expect(() => new BinaryWriter().writeBigInt(-1n, { signed: false })).toThrow(RangeError);
});
