import fc from 'fast-check';
import { BinaryReader, BinaryWriter } from 'latchwork/binary';
import { expect, test } from 'vitest';
import { fromHex, placed, placement, thrownBy, toHex } from '../support/bytes.js';

test.each([
  ['я', undefined, '02 d1 8f'],
  ['', undefined, '00'],
  ['a\0', undefined, '02 61 00'],
  ['\ufeff\ufffd', undefined, '06 ef bb bf ef bf bd'],
  ['hi', { framing: 'nul' }, '68 69 00'],
  ['hi', { byteLength: 2 }, '68 69'],
  ['é', { encoding: 'latin1', framing: 'uint32be' }, '00 00 00 01 e9'],
  ['я', { encoding: 'utf16le', framing: 'uint32le' }, '02 00 00 00 4f 04'],
  ['Āa', { encoding: 'utf16be', framing: 'nul' }, '01 00 00 61 00 00'],
  ['\ud800', { encoding: 'utf16be', framing: 'none' }, 'd8 00'],
])('%j with %j is %s', (text, options, hex) => {
  expect(toHex(new BinaryWriter().writeString(text, options).toBytes())).toBe(hex);
  const reader = new BinaryReader(fromHex(hex));
  expect(reader.readString(options)).toBe(text);
  expect(reader.remaining).toBe(0);
});

test('strings read back in every encoding and framing', () => {
  const anyText = fc.oneof(
    fc.string({ maxLength: 60, size: 'max' }),
    fc.string({ unit: 'binary', size: 'medium' }),
  );
  const anyOptions = fc.record({
    encoding: fc.constantFrom('utf8', 'utf16le', 'utf16be'),
    framing: fc.constantFrom('leb128', 'uint32le', 'uint32be', 'nul'),
  });
  fc.assert(
    fc.property(
      fc.array(
        fc.tuple(
          anyText.filter((text) => !text.includes('\0')),
          anyOptions,
        ),
      ),
      placement,
      (fields, where) => {
        const writer = new BinaryWriter();
        for (const [text, options] of fields) writer.writeString(text, options);
        const reader = new BinaryReader(placed(writer.view(), ...where));
        for (const [text, options] of fields) expect(reader.readString(options)).toBe(text);
      },
    ),
  );
});

test.each([
  ['ff ff ff ff 07 61', undefined, 'ERR_TRUNCATED'],
  ['ff ff ff ff 61', { framing: 'uint32le' }, 'ERR_TRUNCATED'],
  ['61 62', { framing: 'nul' }, 'ERR_TRUNCATED'],
  ['61 00 00', { framing: 'nul', encoding: 'utf16le' }, 'ERR_TRUNCATED'],
  ['61', { byteLength: 2 }, 'ERR_TRUNCATED'],
  ['ff ff ff ff 7f', undefined, 'ERR_OVERFLOW'],
  ['01 d1', undefined, 'ERR_CORRUPT'],
  ['03 ed a0 80', undefined, 'ERR_CORRUPT'],
  ['01 61', { encoding: 'utf16le' }, 'ERR_CORRUPT'],
])('%s with %j is %s, and the reader stays put', (hex, options, code) => {
  const reader = new BinaryReader(fromHex(`00 ${hex}`));
  reader.skip(1);
  expect(thrownBy(() => reader.readString(options))).toMatchObject({ code, offset: 1 });
  expect(reader.position).toBe(1);
});

test.each([
  ['\ud800', undefined],
  ['я', { encoding: 'latin1' }],
  ['a\0b', { framing: 'nul' }],
  ['abc', { byteLength: 2 }],
  ['a', { encoding: 'utf-32' }],
  ['a', { framing: 'uint16' }],
])('%j with %j is refused, not mangled', (text, options) => {
  const writer = new BinaryWriter();
  expect(() => writer.writeString(text, options)).toThrow(RangeError);
  expect(writer.position).toBe(0);
});

test('numbers as text read back exactly', () => {
  fc.assert(
    fc.property(fc.double(), fc.bigInt(), (number, big) => {
      const reader = new BinaryReader(
        new BinaryWriter().writeNumberText(number).writeNumberText(big).toBytes(),
      );
      return Object.is(reader.readNumberText(), number) && reader.readBigIntText() === big;
    }),
  );
});

test.each([
  ['', 'ERR_CORRUPT'],
  [' 1', 'ERR_CORRUPT'],
  ['0x10', 'ERR_CORRUPT'],
  ['1'.repeat(70_000), 'ERR_LIMIT'],
])('text %# is not read as a number', (text, code) => {
  const reader = new BinaryReader(new BinaryWriter().writeString(text).toBytes());
  expect(thrownBy(() => reader.readNumberText()).code).toBe(code);
  expect(thrownBy(() => reader.readBigIntText()).code).toBe(code);
  expect(reader.position).toBe(0);
});

test('a terminator is found beyond 2 GiB of a Buffer', () => {
  const reader = new BinaryReader(Buffer.alloc(2 ** 31 + 200).fill('a', 2 ** 31, 2 ** 31 + 100));
  reader.position = 2 ** 31;
  expect(reader.readString({ framing: 'nul' })).toBe('a'.repeat(100));
});
