import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { adler32, LatchworkError } from 'latchwork';
import { decodeVcdiff, decodeVcdiffFile } from 'latchwork/io';
import { describe, expect, test } from 'vitest';
import { noise, thrownBy, toHex } from '../support/bytes.js';
import { everySplit, fileWith, mutationOf } from '../support/chunks.js';
import { root } from '../support/folders.js';
import { encodeWindow, HEADER, randomWindow, viaFiles, vlq } from '../support/vcdiff.js';

const SOURCE = noise(1000);
const ALL_OPCODES = [...Array(256).keys()];
const EXTENDED = [0xd6, 0xc3, 0xc4, 0x53];

function randomOf(seed) {
  const numbers = new Uint32Array(noise(400_000, seed).buffer).values();
  return (limit) => numbers.next().value % (limit || 1);
}

/** A window over the source, and then one over part of its own output. */
function twoWindows(opcodes, seed, options = {}) {
  const random = randomOf(seed);
  const first = randomWindow([18, ...opcodes], SOURCE.subarray(100, 900), random, options);
  const second = randomWindow(opcodes, first.target.slice(3), random, options);
  return {
    target: [...first.target, ...second.target],
    windows: [
      ...encodeWindow({ indicator: 1, segment: [800, 100], ...first.fields }),
      ...encodeWindow({ indicator: 2, segment: [first.target.length - 3, 3], ...second.fields }),
    ],
  };
}

test.each([false, true])(
  'every opcode and address mode decodes, in source and target windows (interleaved: %s)',
  async (interleaved) => {
    const source = fileWith(SOURCE);
    await fc.assert(
      fc.asyncProperty(
        fc.shuffledSubarray(ALL_OPCODES, { minLength: 256 }),
        fc.nat(),
        async (opcodes, seed) => {
          const { target, windows } = twoWindows(opcodes, seed, { interleaved });
          const delta = Uint8Array.from([...(interleaved ? [...EXTENDED, 0] : HEADER), ...windows]);
          expect(Buffer.from(target).equals(decodeVcdiff(delta, SOURCE))).toBe(true);
          expect(Buffer.from(target).equals(await viaFiles(delta, source))).toBe(true);
        },
      ),
      { numRuns: 25 },
    );
  },
);

/** Opcode n adds two bytes and then copies with a size of its own, in mode n modulo `modes`. */
function customTable(form, nearSize, sameSize) {
  const modes = 2 + nearSize + sameSize;
  const entries = [1, 3, 2, 0, 0]
    .flatMap((value) => Array(256).fill(value))
    .concat(ALL_OPCODES.map((opcode) => opcode % modes));
  const delta = [
    ...HEADER,
    ...encodeWindow({ targetLength: 1536, data: entries, instructions: [1, ...vlq(1536)] }),
  ];
  const sizes =
    form === 'RFC'
      ? [...vlq(delta.length + 2), nearSize, sameSize]
      : [nearSize, sameSize].flatMap(vlq);
  const table = (opcode) => [
    { type: 'add', size: 2 },
    { type: 'copy', size: 0, mode: opcode % modes },
  ];
  return {
    header: [0xd6, 0xc3, 0xc4, 0, 2, ...sizes, ...delta],
    options: { nearSize, sameSize, table },
  };
}

describe.each(['RFC', 'open-vcdiff'])('a custom code table in the %s form', (form) => {
  test.each([
    [0, 0],
    [1, 6],
    [200, 3],
    [2, 214],
  ])('works with caches of %i and %i', (nearSize, sameSize) => {
    const { header, options } = customTable(form, nearSize, sameSize);
    const { target, fields } = randomWindow(ALL_OPCODES, SOURCE, randomOf(1), options);
    const delta = [...header, ...encodeWindow({ indicator: 1, segment: [1000, 0], ...fields })];
    expect(Buffer.from(target).equals(decodeVcdiff(Uint8Array.from(delta), SOURCE))).toBe(true);
  });
});

test("open-vcdiff's checksum is an integer, and starts from zero", () => {
  const withChecksum = (sum) =>
    Uint8Array.from([
      ...EXTENDED,
      0,
      ...encodeWindow({
        indicator: 4,
        targetLength: 2,
        instructions: [3, 7, 8],
        checksum: vlq(sum),
      }),
    ]);
  expect(toHex(decodeVcdiff(withChecksum((22 << 16) | 15)))).toBe('07 08');
  expect(thrownBy(() => decodeVcdiff(withChecksum(adler32(Uint8Array.of(7, 8))))).code).toBe(
    'ERR_CORRUPT',
  );
});

test('a streamed delta may be split anywhere', async () => {
  const { target, windows } = twoWindows([0, 20, 163, 250], 1);
  const source = fileWith(SOURCE);
  for (const chunks of everySplit(
    Uint8Array.from([0xd6, 0xc3, 0xc4, 0, 4, 2, 65, 66, ...windows]),
  )) {
    expect(toHex(await viaFiles(chunks, source))).toBe(toHex(target));
  }
});

test('a damaged delta ends in a result or a coded error, the same in memory and in files', async () => {
  const source = fileWith(SOURCE);
  const plain = [...HEADER, ...twoWindows([0, 1, 19, 40, 120, 163, 240, 250], 1).windows];
  const { header, options } = customTable('RFC', 1, 1);
  const custom = [
    ...header,
    ...encodeWindow({
      indicator: 1,
      segment: [1000, 0],
      ...randomWindow([1, 2, 3], SOURCE, randomOf(1), options).fields,
    }),
  ];
  const outcome = (decode) =>
    Promise.resolve()
      .then(decode)
      .then(adler32, (error) => {
        expect(error).toBeInstanceOf(LatchworkError);
        return 'refused';
      });
  const anyDelta = fc.oneof(mutationOf(plain), mutationOf(plain), mutationOf(custom));
  await fc.assert(
    fc.asyncProperty(
      anyDelta,
      async (delta) => void (await outcome(() => decodeVcdiff(delta, SOURCE))),
    ),
    { numRuns: 5000 },
  );
  await fc.assert(
    fc.asyncProperty(anyDelta, async (delta) => {
      expect(await outcome(() => viaFiles(delta, source))).toBe(
        await outcome(() => decodeVcdiff(delta, SOURCE)),
      );
    }),
  );
});

test('a few bytes cannot claim more than the limits', async () => {
  const run = (size) =>
    encodeWindow({ targetLength: size, data: [7], instructions: [0, ...vlq(size)] });
  const refused = (windows, options?) =>
    thrownBy(() => decodeVcdiff(Uint8Array.from([...HEADER, ...windows]), undefined, options));
  expect(refused(run(2 ** 26 + 1))).toMatchObject({
    code: 'ERR_LIMIT',
    message: expect.stringContaining('maxWindowBytes'),
  });
  expect(
    refused(
      Array(17)
        .fill(run(2 ** 26))
        .flat(),
    ),
  ).toMatchObject({ code: 'ERR_LIMIT', message: expect.stringContaining('maxOutputBytes') });
  const delta = Uint8Array.from([...HEADER, ...run(10), ...run(10)]);
  await expect(viaFiles(delta, fileWith(''), { maxOutputBytes: 19 })).rejects.toMatchObject({
    code: 'ERR_LIMIT',
  });
});

describe("xdelta3's application header", () => {
  const source = Buffer.from('hello');
  const deltaWith = (header) =>
    Buffer.concat([
      Uint8Array.of(0xd6, 0xc3, 0xc4, 0, 4, ...vlq(header.length)),
      Buffer.from(header),
      Buffer.from('01050009060001020121150200', 'hex'),
    ]);
  const digest = `#${'5a'.repeat(32)}`;

  test.each([
    'new.gz/G/old.txt/',
    'new.gz/G6/old.txt/',
    'new.txt//old.bz2/B9',
    'new/Y6/old/Z',
    'new/G',
    'new/Y9e',
    '-/G10',
    'new.tgz/Gbest',
    'new/G-anything/old/',
    'new//old/Yextreme\n/more',
    'new/G6/old/unknown',
    'new/G\0padding',
    'new/G100',
    'new/G6,rsyncable',
    'new/Gbest/old/Bbest',
    'new://old.gz/G6',
    `new.gz${digest}/G6/old.gz${digest}/G9`,
    `new.xz${digest}/Yextreme`,
  ])('%j is refused, because an input was unpacked', async (header) => {
    const refusal = { code: 'ERR_UNSUPPORTED', message: expect.stringContaining('xdelta3 -D') };
    expect(thrownBy(() => decodeVcdiff(deltaWith(header), source))).toMatchObject(refusal);
    await expect(viaFiles(deltaWith(header), fileWith(source))).rejects.toMatchObject(refusal);
  });

  test.each([
    '',
    'new.gz//old.gz/',
    'G6//B9/',
    'G/',
    `Game.bin${digest}//Base.bin${digest}/`,
    'app/Beta',
    'a/G6/c',
    '/home/Bob/Games/Zelda',
    '^*UGF0Y2g/Zm9y/IHRoZS/BnYW1l',
    '^*UGF0Y2g/G9vZA==',
    'https://example.com/Games/patches',
    'Get it at https://example.com/Zelda',
    '\0\x01/G',
  ])('%j is ignored', (header) => {
    expect(Buffer.from(decodeVcdiff(deltaWith(header), source)).toString()).toBe('hello!');
  });
});

describe("xdelta3's deltas", { tags: ['xdelta3'] }, () => {
  const xdelta = (flags, source, target) =>
    execFileSync('xdelta3', ['-e', '-c', ...flags, ...(source ? ['-s', source] : []), target], {
      maxBuffer: 2 ** 26,
      stdio: 'pipe',
    });
  const [OLD, NEW] = ['lib.dom.d.ts', 'lib.webworker.d.ts'].map((name) =>
    join(root, 'node_modules/typescript/lib', name),
  );

  test.each([[[]], [['-9']], [['-0', '-n', '-A']], [['-W', '16384']]])(
    'of real files decode with %j',
    async (flags) => {
      const delta = xdelta(['-S', 'none', ...flags], OLD, NEW);
      expect(readFileSync(NEW).equals(decodeVcdiff(delta, readFileSync(OLD)))).toBe(true);
      expect(
        readFileSync(NEW).equals(await viaFiles(fileWith(delta), fileWith(readFileSync(OLD)))),
      ).toBe(true);
    },
  );

  test('decode without a source', () => {
    expect(readFileSync(NEW).equals(decodeVcdiff(xdelta(['-S', 'none'], undefined, NEW)))).toBe(
      true,
    );
  });

  test('are refused by name with djw compression, and decode after the advised conversion', () => {
    const delta = xdelta(['-S', 'djw'], OLD, NEW);
    expect(thrownBy(() => decodeVcdiff(delta))).toMatchObject({
      code: 'ERR_UNSUPPORTED',
      message: expect.stringMatching('djw.*-S none.*xdelta3 recode -S lzma'),
    });
    const path = fileWith(delta);
    execFileSync('xdelta3', ['recode', '-S', 'lzma', path, `${path}.new`]);
    const target = decodeVcdiff(readFileSync(`${path}.new`), readFileSync(OLD));
    expect(readFileSync(NEW).equals(target)).toBe(true);
  });

  test('are refused if xdelta3 unpacked its input first', () => {
    const delta = xdelta(['-S', 'none'], undefined, fileWith(gzipSync(noise(5000)), 'file.gz'));
    expect(thrownBy(() => decodeVcdiff(delta)).message).toContain('xdelta3 -D');
  });

  test('patch a file in place, but a wrong source or an abort leaves everything as it was', async () => {
    const delta = xdelta(['-S', 'none', '-W', '65536'], OLD, NEW);
    const wrong = readFileSync(OLD).fill(0, 1_000_000);
    const path = fileWith(wrong);
    const files = { delta, source: path, target: path };
    chmodSync(path, 0o751);
    await expect(decodeVcdiffFile(files)).rejects.toMatchObject({
      code: 'ERR_CORRUPT',
      message: expect.stringContaining('wrong file'),
    });
    await expect(decodeVcdiffFile(files, { signal: AbortSignal.abort('enough') })).rejects.toBe(
      'enough',
    );
    expect([readdirSync(dirname(path)), readFileSync(path).equals(wrong)]).toEqual([
      ['file'],
      true,
    ]);

    writeFileSync(path, readFileSync(OLD));
    await decodeVcdiffFile(files);
    expect([readFileSync(path).equals(readFileSync(NEW)), statSync(path).mode & 0o777]).toEqual([
      true,
      0o751,
    ]);
  });
});
