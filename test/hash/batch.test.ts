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
