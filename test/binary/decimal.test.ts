import { BinaryReader, BinaryWriter } from 'latchwork/binary';
import { expect, test } from 'vitest';
import { fromHex, thrownBy, toHex } from '../support/bytes.js';

test.each([
  ['1', 'little', '01000000 00000000 00000000 00000000'],
  ['-12.50', 'little', 'e2040000 00000000 00000000 00000280'],
  ['-12.50', 'big', '000004e2 00000000 00000000 80020000'],
  ['4294967296', 'little', '00000000 01000000 00000000 00000000'],
  ['79228162514264337593543950335', 'little', 'ffffffff ffffffff ffffffff 00000000'],
  ['0.0000000000000000000000000001', 'little', '01000000 00000000 00000000 00001c00'],
])('%s, %s-endian, is %s', (text, endian, hex) => {
  expect(toHex(new BinaryWriter({ endian }).writeDecimal(text).toBytes())).toBe(
    toHex(fromHex(hex)),
  );
  expect(new BinaryReader(fromHex(hex), { endian }).readDecimal()).toBe(text);
});

test.each(['', '1e3', '1,5', ' 1', '79228162514264337593543950336', `0.${'1'.repeat(29)}`])(
  '%j is refused, not rounded',
  (text) => {
    expect(() => new BinaryWriter().writeDecimal(text)).toThrow(RangeError);
  },
);

test.each(['00001d00', '01000000', '00000001'])('the flags %s are corrupt', (flags) => {
  const reader = new BinaryReader(fromHex('00'.repeat(12) + flags));
  expect(thrownBy(() => reader.readDecimal()).code).toBe('ERR_CORRUPT');
  expect(reader.position).toBe(0);
});
