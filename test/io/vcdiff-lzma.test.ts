// In test/fixtures/vcdiff-lzma, xdelta3 3.0.11 made default.vcdiff from `source` with -W 16384. The
// .xz files hold `source` three times over. xz made them with a dictionary of 4 KiB and the contexts
// that their names give, and was flushed after every 1,237 bytes.

import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { LatchworkError } from 'latchwork';
import { decodeVcdiff } from 'latchwork/io';
import { describe, expect, test } from 'vitest';
import { noise, thrownBy } from '../support/bytes.js';
import { fileWith, inChunksOf, mutationOf } from '../support/chunks.js';
import { root } from '../support/folders.js';
import { encodeWindow, viaFiles, vlq } from '../support/vcdiff.js';

const fixture = (name) => readFileSync(join(root, 'test/fixtures/vcdiff-lzma', name));
const SOURCE = fixture('source');
const DELTA = fixture('default.vcdiff');
const TARGET_SHA256 = 'ae9803bccb2ca7a2dfcaf67645d55388c223ae559a3ce18cdb8b805dff24b735';

const XZ_HEADER_BYTES = 24;
const XZ_HEADER = [...fixture('lc4-lp0-pb0.xz').subarray(0, XZ_HEADER_BYTES)];
const FILTER_AT = 14;
const DICTIONARY_AT = 16;

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const deltaOf = (...windows) => Uint8Array.from([0xd6, 0xc3, 0xc4, 0, 1, 2, ...windows.flat()]);
const stored = (control, bytes) => [control, 0, bytes.length - 1, ...bytes];

/** A window that adds `length` bytes from a compressed data section. */
const adding = (length, piece, targetLength = length) =>
  encodeWindow({
    targetLength,
    compressed: 1,
    data: [...vlq(length), ...piece],
    instructions: [1, ...vlq(targetLength)],
  });

/** The compressed LZMA2 chunks of an .xz file. */
function chunksOf(xz) {
  const chunks = [];
  for (let at = XZ_HEADER_BYTES; xz[at] !== 0; ) {
    const end = at + (xz[at] >= 0xc0 ? 7 : 6) + xz.readUint16BE(at + 3);
    chunks.push({ length: xz.readUint16BE(at + 1) + 1, bytes: [...xz.subarray(at, end)] });
    at = end;
  }
  return chunks;
}

async function expectRefusal(delta, code, message, options?) {
  const refusal = { code, message: expect.stringContaining(message) };
  expect(thrownBy(() => decodeVcdiff(delta, SOURCE, options))).toMatchObject(refusal);
  await expect(viaFiles(delta, fileWith(SOURCE), options)).rejects.toMatchObject(refusal);
}

test('a delta whose windows compress all, some or none of their sections decodes', async () => {
  expect(sha256(decodeVcdiff(DELTA, SOURCE, { maxWindowBytes: 16384 }))).toBe(TARGET_SHA256);
  for (const size of [1, 100, DELTA.length])
    expect(sha256(await viaFiles(inChunksOf(size, DELTA), fileWith(SOURCE)))).toBe(TARGET_SHA256);
});

test('a stream may outgrow its dictionary, reset it, and change its contexts', () => {
  const chunks = ['lc0-lp4-pb4.xz', 'lc4-lp0-pb0.xz', 'lc0-lp4-pb4.xz'].flatMap((name) =>
    chunksOf(fixture(name)),
  );
  const delta = deltaOf(
    adding(3, [...XZ_HEADER, ...stored(1, [7]), ...stored(2, [8, 9])]),
    ...chunks.map(({ length, bytes }) => adding(length, bytes)),
  );
  const target = Buffer.concat([Uint8Array.of(7, 8, 9), ...Array(9).fill(SOURCE)]);
  expect(sha256(decodeVcdiff(delta))).toBe(sha256(target));
});

describe('a damaged delta', () => {
  const target = Buffer.from(decodeVcdiff(DELTA, SOURCE));

  /** VCDIFF cannot tell a delta that ends between two windows from a whole one. */
  async function outcomeOf(decode) {
    let bytes: Uint8Array;
    try {
      bytes = await decode();
    } catch (error) {
      expect(error).toBeInstanceOf(LatchworkError);
      return 'refused';
    }
    expect(bytes.length === target.length || bytes.length % 16384 === 0).toBe(true);
    expect(target.subarray(0, bytes.length).equals(bytes)).toBe(true);
    return bytes.length;
  }

  test('never gives wrong bytes, wherever it is cut or a bit is flipped', async () => {
    const bits = noise(DELTA.length);
    for (const [at, byte] of DELTA.entries()) {
      await outcomeOf(() => decodeVcdiff(DELTA.subarray(0, at), SOURCE));
      await outcomeOf(() => decodeVcdiff(DELTA.with(at, byte ^ (1 << (bits[at] % 8))), SOURCE));
    }
  });

  test('has the same outcome in memory and in files', async () => {
    const source = fileWith(SOURCE);
    await fc.assert(
      fc.asyncProperty(mutationOf(DELTA), async (delta) => {
        expect(await outcomeOf(() => viaFiles(delta, source))).toBe(
          await outcomeOf(() => decodeVcdiff(delta, SOURCE)),
        );
      }),
    );
  });

  const [first, second] = chunksOf(fixture('lc4-lp0-pb0.xz'));
  const inSecond = second.bytes.slice(1, 5);
  test.each([
    ['gives fewer bytes than it claims', 3, stored(1, [7, 8])],
    ['gives more bytes than it claims', 1, stored(1, [7, 8])],
    ['expands beyond its claim', 10, first.bytes],
    ['is cut short', first.length, first.bytes.slice(0, -1)],
    ['has a wrong last byte', first.length, first.bytes.with(-1, first.bytes.at(-1) ^ 1)],
    ['has bytes left over', first.length, [...first.bytes, 0]],
    ['has invalid properties', first.length, first.bytes.with(5, 5)],
    ['never resets its dictionary', 1, stored(2, [7])],
    ['never sets its properties', second.length + 1, [...stored(1, [7]), ...second.bytes]],
    ['copies from before its start', 1237, [0xe0, ...inSecond, 4, ...second.bytes.slice(5)]],
  ])('is corrupt without the help of a checksum if a section %s', (_name, length, chunks) =>
    expectRefusal(deltaOf(adding(length, [...XZ_HEADER, ...chunks])), 'ERR_CORRUPT', 'LZMA'),
  );
});

describe('a small section', () => {
  const piece = [...XZ_HEADER, ...stored(1, [7])];

  test('cannot claim more than a window may hold', async () => {
    await expectRefusal(deltaOf(adding(2 ** 32 - 1, piece, 1)), 'ERR_LIMIT', 'maxWindowBytes');
    await expectRefusal(deltaOf(adding(70_000, piece, 1)), 'ERR_LIMIT', 'maxWindowBytes', {
      maxWindowBytes: 100,
    });
  });

  test('cannot claim far more than its window makes', () =>
    expectRefusal(deltaOf(adding(2 ** 26, piece, 1)), 'ERR_CORRUPT', 'too long'));

  test('may ask for a dictionary of 64 MiB, and no more', async () => {
    const withDictionary = (code) => deltaOf(adding(1, piece.with(DICTIONARY_AT, code)));
    expect([...decodeVcdiff(withDictionary(28))]).toEqual([7]);
    await expectRefusal(withDictionary(29), 'ERR_LIMIT', 'dictionary');
    await expectRefusal(withDictionary(40), 'ERR_LIMIT', 'dictionary');
  });

  test('is refused if it has another filter, or is not xz', async () => {
    await expectRefusal(deltaOf(adding(1, piece.with(FILTER_AT, 4))), 'ERR_UNSUPPORTED', 'LZMA2');
    await expectRefusal(deltaOf(adding(1, piece.with(0, 0))), 'ERR_CORRUPT', 'xz format');
  });
});

test.each([
  [1, 'djw'],
  [16, 'fgk'],
  [99, 'compressor 99'],
])('the compressor %i is refused as %s, with advice', (id, name) =>
  expectRefusal(DELTA.with(5, id), 'ERR_UNSUPPORTED', `(${name}). Make it with xdelta3 -S lzma`),
);

describe("xdelta3's default deltas", { tags: ['xdelta3', 'one-backend'] }, () => {
  const text = (name) => readFileSync(join(root, 'node_modules/typescript/lib', name));
  const old = text('lib.webworker.d.ts');
  // LZMA2 stores the noise as it is, and needs several chunks for the pattern at level 0.
  const target = Buffer.concat([
    text('lib.dom.d.ts').subarray(0, 700_000),
    noise(150_000),
    old.subarray(0, 100_000),
    Buffer.alloc(3_000_000, 'ab'),
    text('lib.es5.d.ts'),
  ]);

  test.each([
    [[]],
    [['-W', '16384']],
    [['-0', '-n', '-W', '16384']],
    ...Array.from({ length: 10 }, (_, level) => [[`-${level}`]]),
    ...[0, 1, 9].map((level) => [[`-${level}`, '-W', '100000']]),
  ])('decode with %j', async (flags) => {
    const source = fileWith(old);
    const delta = execFileSync('xdelta3', ['-e', '-c', ...flags, '-s', source, fileWith(target)], {
      maxBuffer: 2 ** 26,
    });
    expect([delta[4] & 1, delta[5]]).toEqual([1, 2]);
    expect(target.equals(decodeVcdiff(delta, old))).toBe(true);
    expect(target.equals(await viaFiles(fileWith(delta), source))).toBe(true);
  });
});
