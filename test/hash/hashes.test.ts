import { runInNewContext } from 'node:vm';
import { deflateSync } from 'node:zlib';
import fc from 'fast-check';
import {
  Adler32,
  adler32,
  Crc32c,
  crc32c,
  Fnv1a32,
  Fnv1a64,
  fnv1a32,
  fnv1a64,
  foldBytes,
} from 'latchwork/hash';
import { describe, expect, test } from 'vitest';
import { anyView, detached, noise } from '../support/bytes.js';

const fnv = (bits, basis, prime) => (bytes) =>
  bytes.reduce((hash, byte) => BigInt.asUintN(bits, (hash ^ BigInt(byte)) * prime), basis);

function bitwiseCrc32c(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

function zlibAdler32(bytes) {
  const stream = deflateSync(bytes, { level: 0 });
  return stream.readUInt32BE(stream.length - 4);
}

describe.each([
  ['fnv1a32', fnv1a32, Fnv1a32, (bytes) => Number(fnv(32, 0x811c9dc5n, 0x01000193n)(bytes))],
  ['fnv1a64', fnv1a64, Fnv1a64, fnv(64, 0xcbf29ce484222325n, 0x100000001b3n)],
  ['adler32', adler32, Adler32, zlibAdler32],
  ['crc32c', crc32c, Crc32c, bitwiseCrc32c],
])('%s', (_name, hash, Hasher, definition) => {
  test('equals its definition at any length and offset, shared or not', () => {
    fc.assert(fc.property(anyView, (bytes) => hash(bytes) === definition(bytes)));
  });

  test.each([0x00, 0x80, 0xff])('does not overflow on a long run of byte %i', (byte) => {
    const bytes = new Uint8Array(70_000).fill(byte);
    expect(hash(bytes)).toBe(definition(bytes));
  });

  test('gives the same result however the input is cut', () => {
    fc.assert(
      fc.property(anyView, fc.array(fc.nat(3000)), (bytes, sizes) => {
        const hasher = new Hasher();
        let chained = hash('');
        let at = 0;
        for (const size of [...sizes, bytes.length]) {
          const chunk = bytes.subarray(at, at + size);
          at += size;
          chained = hash(chunk, { start: chained });
          expect(hasher.update(chunk).digest()).toBe(chained);
        }
        expect(chained).toBe(hash(bytes));
      }),
    );
  });

  test('resets to the start value that it was given', () => {
    const hasher = new Hasher({ start: hash('ab') });
    expect(hasher.update('other').reset().update('c').digest()).toBe(hash('abc'));
  });

  test('takes a string as its UTF-8, also across the 16 KiB pieces it is encoded in', () => {
    const text = fc.oneof(
      fc.string({ maxLength: 200, size: 'max' }),
      fc.string({ unit: 'binary' }),
    );
    fc.assert(fc.property(text, (each) => hash(each) === hash(Buffer.from(each))));
    for (const prefix of ['', 'a', 'ab', 'abc', '\ud800', 'é']) {
      const long = prefix + '🦄'.repeat(9000);
      expect(hash(long)).toBe(hash(Buffer.from(long)));
    }
  });

  test('takes every kind of memory', () => {
    const bytes = noise(1024);
    const expected = definition(bytes.subarray(8, 808));
    expect(hash(new Float64Array(bytes.buffer, 8, 100))).toBe(expected);
    expect(hash(new DataView(bytes.buffer, 8, 800))).toBe(expected);
    expect(hash(bytes.buffer.slice(8, 808))).toBe(expected);
    expect(hash(runInNewContext('Uint8Array').from(bytes.subarray(8, 808)))).toBe(expected);
    expect(hash(detached(Uint32Array))).toBe(hash(''));
  });

  test('names a wrong argument', () => {
    for (const data of [undefined, null, 5, [1], {}])
      expect(() => hash(data)).toThrow(/^data must/);
    expect(() => hash('', { start: -1 })).toThrow(/^options.start must/);
    expect(() => hash('', 7)).toThrow(TypeError);
  });
});

test('FNV-1a hashes characters beyond the BMP as UTF-8', () => {
  expect(fnv1a32('🦄🌈')).toBe(0xaaf5fee7);
  expect(fnv1a64('🦄🌈')).toBe(0xa243ed17175ca587n);
});

test('CRC-32C has its catalogued check value', () => {
  expect(crc32c('123456789')).toBe(0xe3069283);
});

test('Adler-32 refuses a start value that no input produces', () => {
  expect(() => adler32('', { start: 0xfff1 })).toThrow(RangeError);
});

test("foldBytes calls the caller's function on each byte in order", () => {
  expect(foldBytes('aя', [], (seen, byte) => [...seen, byte])).toEqual([0x61, 0xd1, 0x8f]);
  expect(() => foldBytes('', 0, undefined)).toThrow(/^mix must/);
});
