import fc from 'fast-check';
import { fnv1a32, fnv1a32Batch, fnv1a64, fnv1a64Batch } from 'latchwork/hash';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/bytes.js';

describe.each([
  ['fnv1a32Batch', fnv1a32Batch, fnv1a32, 7],
  ['fnv1a64Batch', fnv1a64Batch, fnv1a64, 7n],
])('%s', (_name, batch, hash, start) => {
  test('equals one call for each key, listed or packed', () => {
    const anyOptions = fc.constantFrom(undefined, { start }, { salted: true });
    fc.assert(
      fc.property(
        fc.array(fc.uint8Array({ maxLength: 40 }), { size: 'medium' }),
        anyOptions,
        (keys, options) => {
          const expected = keys.map((key) => hash(key, options));
          const ends = new Uint32Array(keys.length);
          for (const [index, key] of keys.entries())
            ends[index] = (ends[index - 1] ?? 0) + key.length;
          expect([...batch(keys, options)]).toEqual(expected);
          expect([...batch({ bytes: Buffer.concat(keys), ends }, options)]).toEqual(expected);
        },
      ),
    );
  });

  test.each([
    ['0 to 49 bytes', (key) => (key * 37) % 50],
    ['about 32 bytes', (key) => 31 + (key % 3)],
    ['3 bytes, with a few long ones', (key) => (key % 29 === 5 ? 700 + key : 3)],
    ['no bytes, after a few long ones', (key) => (key < 5 ? 100 : 0)],
  ])('hashes every number of keys of %s', (_lengths, lengthOf) => {
    const memory = noise(8000);
    const ends = new Uint32Array(140);
    for (let key = 0; key < ends.length; key++) ends[key] = (ends[key - 1] ?? 0) + lengthOf(key);
    for (let count = 1; count <= ends.length; count++) {
      const spare = count % 2 === 0 ? 0 : count % 19;
      const bytes = memory.subarray(count % 64).subarray(0, ends[count - 1] + spare);
      const some = ends.subarray(0, count);
      const expected = Array.from(some, (end, key) =>
        hash(bytes.subarray(ends[key - 1] ?? 0, end)),
      );
      expect([...batch({ bytes, ends: some })]).toEqual(expected);
    }
  });

  test('refuses a wrong end at any place among many keys', () => {
    const bytes = noise(2800);
    for (let key = 1; key < 140; key++) {
      for (const wrong of [20 * key - 1, 2801, 0xffffffff]) {
        const ends = Uint32Array.from({ length: 140 }, (_, index) => 20 * (index + 1));
        ends[key] = wrong;
        expect(() => batch({ bytes, ends })).toThrow(RangeError);
      }
    }
  });

  test('cuts packed keys of one length', () => {
    const bytes = noise(1600);
    const expected = Array.from({ length: 100 }, (_, key) =>
      hash(bytes.subarray(16 * key, 16 * key + 16)),
    );
    expect([...batch({ bytes, keyLength: 16 })]).toEqual(expected);
  });

  test.each([10, 1000])('refuses keys that do not fit %i bytes', (length) => {
    const bytes = noise(length);
    expect(() => batch({ bytes, keyLength: 3 })).toThrow(RangeError);
    expect(() => batch({ bytes, ends: Uint32Array.of(5, 4) })).toThrow(RangeError);
    expect(() => batch({ bytes, ends: Uint32Array.of(length + 1) })).toThrow(RangeError);
    expect(() => batch({ bytes, ends: [1] })).toThrow(TypeError);
  });
});
