import fc from 'fast-check';
import { BinaryReader, BinaryWriter, decodeLeb128, encodeLeb128 } from 'latchwork/binary';
import { describe, expect, test } from 'vitest';
import { fromHex, placed, placement, thrownBy, toHex } from '../support/bytes.js';
import { anyInteger, LEB128_TYPES, referenceDecode, referenceEncode } from '../support/leb128.js';

function outcome(decode) {
  try {
    return { values: [...decode()] };
  } catch ({ code, offset }) {
    return { code, offset };
  }
}

describe.each(LEB128_TYPES)('$type', (kind) => {
  const { type, Type, bits, signed, single } = kind;
  const anyValues = fc.array(anyInteger(bits, signed), { maxLength: 400, size: 'max' });
  const encoded = (values) =>
    Uint8Array.from(values.flatMap((value) => referenceEncode(value, signed)));

  function* readEach(bytes) {
    const reader = new BinaryReader(bytes);
    while (reader.remaining > 0) yield reader[`read${single}`]();
  }

  test('encodes by the definition, in bulk and one at a time', () => {
    fc.assert(
      fc.property(anyValues, (values) => {
        const expected = toHex(encoded(values));
        const writer = new BinaryWriter();
        for (const value of values) writer[`write${single}`](value);
        expect(toHex(writer.view())).toBe(expected);
        expect(toHex(encodeLeb128(Type.from(values)))).toBe(expected);
        expect(toHex(writer.reset().writeLeb128Array(Type.from(values)).view())).toBe(expected);
      }),
    );
  });

  test('decodes valid and damaged input by the definition, at any offset', () => {
    const damage = fc.array(
      fc.tuple(fc.nat(), fc.constantFrom(0, 1, 8, 0x10, 0x77, 0x7f, 0x80, 0xff)),
      { maxLength: 3 },
    );
    fc.assert(
      fc.property(anyValues, damage, placement, (values, changes, where) => {
        const bytes = placed(encoded(values), ...where);
        for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
        const expected = referenceDecode(bytes, kind);
        expect(outcome(() => decodeLeb128(bytes, type))).toEqual(expected);
        expect(outcome(() => readEach(bytes))).toEqual(expected);
      }),
    );
  });

  test('finds a bad value at every position of a vector, and the reader stays put', () => {
    const maxLength = Math.ceil(bits / 7);
    for (const bad of [
      [...Array(maxLength - 1).fill(0x80), 0x20],
      Array(maxLength).fill(0x80),
      Array(150).fill(0xff),
    ]) {
      for (let offset = 0; offset < 400; offset++) {
        const bytes = new Uint8Array(700);
        bytes.set(bad, offset);
        const reader = new BinaryReader(bytes);
        const fault = { code: 'ERR_OVERFLOW', offset };
        expect(outcome(() => decodeLeb128(bytes, type))).toEqual(fault);
        expect(outcome(() => reader.readLeb128Array(type, 500))).toEqual(fault);
        expect(reader.position).toBe(0);
      }
    }
  });

  test('the reader takes a count of values and leaves what follows', () => {
    fc.assert(
      fc.property(anyValues, (values) => {
        const bytes = encoded(values);
        const reader = new BinaryReader(
          Buffer.concat([Uint8Array.of(9), bytes, Buffer.alloc(200, 0xff)]),
        );
        reader.skip(1);
        expect([...reader.readLeb128Array(type, values.length)]).toEqual(values);
        expect(reader.position).toBe(1 + bytes.length);
      }),
    );
  });

  test('fills only the needed part of `into`', () => {
    const seven = bits === 32 ? 7 : 7n;
    const into = new Type(1000).fill(seven);
    const values = decodeLeb128(new Uint8Array(900), type, into);
    expect(values.buffer).toBe(into.buffer);
    expect([values.length, into.indexOf(seven), into.lastIndexOf(values[0])]).toEqual([
      900, 900, 899,
    ]);
    expect(() => decodeLeb128(new Uint8Array(1001), type, into)).toThrow(RangeError);
  });

  test('encodes into given memory, even its own, and touches no more of it', () => {
    const values = new Type(100).fill(bits === 32 ? 300 : 300n);
    const memory = new Uint8Array(400).fill(9);
    expect(toHex(encodeLeb128(values, memory))).toBe(toHex(encoded([...values])));
    expect(new Set(memory.subarray(200))).toEqual(new Set([9]));
    expect(() => encodeLeb128(values, memory.subarray(201))).toThrow(RangeError);
    expect(encodeLeb128(values, new Uint8Array(values.buffer, 8))).toEqual(memory.subarray(0, 200));
  });

  test('decodes into the memory that holds the input', () => {
    const into = new Type(300);
    const bytes = new Uint8Array(into.buffer, 0, 300).fill(5);
    expect([...decodeLeb128(bytes, type, into)].map(Number)).toEqual(Array(300).fill(5));
  });

  test('a count that the input cannot hold is refused without allocating it', () => {
    const reader = new BinaryReader(fromHex('01 02'));
    expect(outcome(() => reader.readLeb128Array(type, 2 ** 50))).toEqual({
      code: 'ERR_TRUNCATED',
      offset: 2,
    });
  });
});

test('80 80 80 is truncated, even with valid bytes after the view', () => {
  const bytes = fromHex('80 80 80 01').subarray(0, 3);
  const reader = new BinaryReader(bytes);
  expect(thrownBy(() => reader.readUleb64())).toMatchObject({ code: 'ERR_TRUNCATED', offset: 0 });
  expect(reader.position).toBe(0);
  expect(thrownBy(() => decodeLeb128(bytes, 'u64')).code).toBe('ERR_TRUNCATED');
});

test('bit 6 of the last byte is the sign', () => {
  expect(new BinaryReader(fromHex('7f')).readSleb64()).toBe(-1n);
  expect(toHex(new BinaryWriter().writeSleb64(64n).toBytes())).toBe('c0 00');
});

test("transferring a result's buffer leaves other results intact", () => {
  const [sent, kept] = [encodeLeb128(Uint32Array.of(1)), encodeLeb128(Uint32Array.of(300))];
  structuredClone(sent, { transfer: [sent.buffer] });
  expect(toHex(kept)).toBe('ac 02');
  expect(toHex(encodeLeb128(Uint32Array.of(2)))).toBe('02');
});

test('wrong arguments are named', () => {
  expect(() => encodeLeb128([1, 2])).toThrow(/^values must/);
  expect(() => encodeLeb128(new Float32Array(1))).toThrow(/^values must/);
  expect(() => decodeLeb128('00', 'u32')).toThrow(/^bytes must/);
  expect(() => decodeLeb128(fromHex('00'), 'constructor')).toThrow(/^type must/);
  expect(() => decodeLeb128(fromHex('00'), 'u32', new Int32Array(1))).toThrow(/^into must/);
});
