import { crc32c as nodeRsCrc32c } from '@node-rs/crc32';
import adler from 'adler-32';
import fnvPlus from 'fnv-plus';
import { createCRC32 } from 'hash-wasm';
import { adler32, crc32c, fnv1a32, fnv1a32Batch, fnv1a64, fnv1a64Batch } from 'latchwork';
import { KiB, MiB, randomBytes, readHead, seededRandom, sizeName } from './harness/inputs.js';
import { fnv1a32Loop, fnv1a64Loop } from './harness/plain-loops.js';

function hex64(hash) {
  return typeof hash === 'string' ? hash : hash.toString(16).padStart(16, '0');
}

function stringCases(chars, count) {
  const keys = Array.from({ length: count }, (_, index) =>
    Buffer.alloc(chars, `${index}:user/`).toString('latin1'),
  );
  return [
    {
      name: `FNV-1a 32, string of ${chars}`,
      operations: count,
      peers: ['fnv-plus'],
      prepare: () => ({
        latchwork: () => keys.reduce((sum, key) => sum ^ fnv1a32(key), 0),
        'fnv-plus': () => keys.reduce((sum, key) => sum ^ fnvPlus.fast1a32utf(key), 0),
      }),
    },
    {
      name: `FNV-1a 64, string of ${chars}`,
      operations: count,
      peers: ['fnv-plus'],
      digest: (hashes) => hashes.map(hex64),
      prepare: () => ({
        latchwork: () => keys.map((key) => fnv1a64(key)),
        'fnv-plus': () => keys.map((key) => fnvPlus.fast1a64utf(key)),
      }),
    },
  ];
}

function shortFnvCase(length) {
  return {
    name: `FNV-1a 32, ${sizeName(length)}`,
    simd: true,
    peers: ['Math.imul loop'],
    prepare() {
      const bytes = randomBytes(length);
      return {
        latchwork: () => fnv1a32(bytes),
        'Math.imul loop': () => fnv1a32Loop(bytes, 0, bytes.length),
      };
    },
  };
}

function crcCase(bytes) {
  return {
    name: `CRC-32C, ${sizeName(bytes.length)}`,
    simd: true,
    peers: ['@node-rs/crc32', 'hash-wasm'],
    async prepare() {
      const wasm = await createCRC32(0x82f63b78);
      return {
        latchwork: () => crc32c(bytes),
        '@node-rs/crc32': () => nodeRsCrc32c(bytes),
        'hash-wasm': () => Number.parseInt(wasm.init().update(bytes).digest(), 16),
      };
    },
  };
}

function mixedBatchCase(bits, batch, hash, Hashes) {
  const count = 4096;
  return {
    name: `FNV-1a ${bits} batch, a key of 4 to 40 bytes`,
    operations: count,
    simd: true,
    scalar: true,
    peers: ['a call a key'],
    prepare() {
      const random = seededRandom();
      const ends = new Uint32Array(count);
      for (let key = 0; key < count; key++) ends[key] = (ends[key - 1] ?? 0) + 4 + (random() % 37);
      const bytes = randomBytes(ends[count - 1]);
      const views = Array.from(ends, (end, key) => bytes.subarray(ends[key - 1] ?? 0, end));
      return {
        latchwork: () => batch({ bytes, ends }),
        'a call a key'() {
          const hashes = new Hashes(count);
          for (let key = 0; key < count; key++) hashes[key] = hash(views[key]);
          return hashes;
        },
      };
    },
  };
}

export function cases({ file }) {
  const bytes = readHead(file, MiB);
  const size = sizeName(bytes.length);
  const bulk = { headline: true, simd: true };
  const fnv = { ...bulk, scalar: true };
  return [
    {
      ...fnv,
      name: `FNV-1a 32, ${size}`,
      peers: ['Math.imul loop'],
      prepare: () => ({
        latchwork: () => fnv1a32(bytes),
        'Math.imul loop': () => fnv1a32Loop(bytes, 0, bytes.length),
      }),
    },
    {
      ...fnv,
      name: `FNV-1a 64, ${size}`,
      peers: ['BigInt loop'],
      prepare: () => ({ latchwork: () => fnv1a64(bytes), 'BigInt loop': () => fnv1a64Loop(bytes) }),
    },
    {
      ...bulk,
      name: `Adler-32, ${size}`,
      peers: ['adler-32'],
      prepare: () => ({
        latchwork: () => adler32(bytes),
        'adler-32': () => adler.buf(bytes) >>> 0,
      }),
    },
    { ...bulk, ...crcCase(bytes) },
    ...[4 * KiB, 64 * KiB].map((length) => crcCase(randomBytes(length))),
    ...[128, 256, KiB].map(shortFnvCase),
    {
      name: 'FNV-1a 32 batch, a 16-byte key',
      operations: 4096,
      simd: true,
      peers: ['Math.imul loop', 'a call a key'],
      prepare() {
        const keys = randomBytes(16 * 4096);
        const views = Array.from({ length: 4096 }, (_, key) =>
          keys.subarray(16 * key, 16 * key + 16),
        );
        return {
          latchwork: () => fnv1a32Batch({ bytes: keys, keyLength: 16 }),
          'a call a key': () => fnv1a32Batch(views),
          'Math.imul loop'() {
            const hashes = new Uint32Array(4096);
            for (let key = 0; key < 4096; key++)
              hashes[key] = fnv1a32Loop(keys, 16 * key, 16 * key + 16);
            return hashes;
          },
        };
      },
    },
    mixedBatchCase(32, fnv1a32Batch, fnv1a32, Uint32Array),
    mixedBatchCase(64, fnv1a64Batch, fnv1a64, BigUint64Array),
    ...stringCases(16, 200),
    ...stringCases(1024, 20),
  ];
}
