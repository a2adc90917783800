import { createReadStream, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { readLineBatches, readLines, readLinesReversed } from 'latchwork/io';
import { describe, expect, test, vi } from 'vitest';
import { fromHex } from '../support/bytes.js';
import { collect, everySplit, fileWith, inChunksOf, mutationOf } from '../support/chunks.js';
import { temporaryFolder } from '../support/folders.js';

const ENCODERS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};

const linesOf = (text) =>
  text === '' ? [] : text.replace(/(\r\n|\n|\r)$/, '').split(/\r\n|\n|\r/);

// U+0A0D and U+0D00 have the bytes of line breaks, and U+2028 is not one.
const anyPiece = fc.constantFrom(
  '\n',
  '\r',
  '\r\n',
  'a',
  'я',
  '🦄',
  '\u0a0d',
  '\u0d00',
  '\u2028',
  'x\ufeff',
);

describe.each(Object.entries(ENCODERS))('in %s', (_name, encode) => {
  test('lines are the same at every split', async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(anyPiece, { maxLength: 8 }), async (pieces) => {
        for (const chunks of everySplit(encode(pieces.join('')))) {
          expect(await collect(readLines(chunks))).toEqual(linesOf(pieces.join('')));
        }
      }),
      { numRuns: 60 },
    );
  });

  test('reversed lines are the same wherever a block begins', async () => {
    const path = fileWith('');
    const filler = fc.oneof(
      fc.nat(3),
      fc.integer({ min: 2030, max: 2050 }),
      fc.integer({ min: 4070, max: 4100 }),
      fc.nat(30_000),
    );
    await fc.assert(
      fc.asyncProperty(
        fc.array(anyPiece, { maxLength: 12 }),
        filler,
        fc.array(anyPiece, { maxLength: 2 }),
        async (before, length, after) => {
          const text = [...before, 'z'.repeat(length), ...after].join('');
          writeFileSync(path, encode(text));
          expect(await collect(readLinesReversed(path))).toEqual(linesOf(text).reverse());
        },
      ),
      { numRuns: 150 },
    );
  });

  test('damaged text ends in lines or a coded error, and the directions agree', async () => {
    const path = fileWith('');
    await fc.assert(
      fc.asyncProperty(mutationOf(encode('oneя\r\ntwo🦄\nthree\r')), async (bytes) => {
        writeFileSync(path, bytes);
        const forwards = await collect(readLines(path));
        expect(await collect(readLines(inChunksOf(1, bytes)))).toEqual(forwards);
        const backwards = await collect(readLinesReversed(path));
        if (forwards.at(-1)?.code) expect(backwards.at(-1).code).toBe(forwards.at(-1).code);
        else expect(backwards.reverse()).toEqual(forwards);
      }),
      { numRuns: 100 },
    );
  });
});

test.each([
  ['windows-1252', '80 e9 0d 0a 93', ['€é', '“']],
  ['shift_jis', '93 fa 96 7b 0a 83 5c', ['日本', 'ソ']],
  ['koi8-r', 'd1 0d', ['я']],
  ['utf16be', '00 61 00 0a 04 4f', ['a', 'я']],
  ['windows-1252', 'ef bb bf d1 8f', ['я']],
])('with encoding %s, %s is %j', async (encoding, hex, lines) => {
  for (const chunks of everySplit(fromHex(hex)))
    expect(await collect(readLines(chunks, { encoding }))).toEqual(lines);
  expect(await collect(readLinesReversed(fileWith(fromHex(hex)), { encoding }))).toEqual(
    lines.toReversed(),
  );
});

test('invalid bytes are named by offset, with the options to use, after the good lines', async () => {
  const path = fileWith(fromHex('61 0a 62 d1 8f e2 82 63 0a 64'));
  const fault = { code: 'ERR_CORRUPT', offset: 5 };
  expect(await collect(readLines(path))).toEqual(['a', fault]);
  expect(await collect(readLinesReversed(path))).toEqual(['d', fault]);
  await expect(readLines([fromHex('e9')]).next()).rejects.toThrow(
    /offset 0 .*options.encoding.*options.replaceInvalid/,
  );
  expect(await collect(readLines(path, { replaceInvalid: true }))).toEqual(['a', 'bя\ufffdc', 'd']);
});

test.each([
  ['61 00 62 00', /utf-16le/],
  ['ff fe 00 00 61 00 00 00', /UTF-32/],
])('%s is not misread in silence', async (hex, message) => {
  await expect(readLines([fromHex(hex)]).next()).rejects.toThrow(message);
});

test.each([10, 10_000])(
  'a line may have %i bytes and no more, in either direction',
  async (maxLineBytes) => {
    const [longest, tooLong] = ['a'.repeat(maxLineBytes), 'b'.repeat(maxLineBytes + 1)];
    const path = fileWith([longest, tooLong, longest].join('\r\n'));
    for (const read of [readLines, readLinesReversed]) {
      expect(await collect(read(path, { maxLineBytes }))).toEqual([
        longest,
        expect.objectContaining({ code: 'ERR_LIMIT' }),
      ]);
    }
  },
);

test('an endless line stops at the limit', async () => {
  const endless = (function* () {
    for (;;) yield Buffer.alloc(65536, 'a');
  })();
  expect(await collect(readLines(endless))).toEqual([{ code: 'ERR_LIMIT', offset: 0 }]);
});

test('a line is given as soon as its break arrives, and an abort ends the wait for the next', async () => {
  const [stream, controller] = [new PassThrough(), new AbortController()];
  const lines = readLines(stream, controller);
  stream.write('y\r');
  expect((await lines.next()).value).toBe('y');
  const next = lines.next();
  controller.abort('enough');
  await expect(next).rejects.toBe('enough');
  expect(stream.destroyed).toBe(true);
});

test('chunks of text may split a surrogate pair', async () => {
  expect(await collect(readLines(['a\ud83e', '\udd84\nb'], { encoding: 'latin1' }))).toEqual([
    'a🦄',
    'b',
  ]);
});

test('leaving the loop early closes the source, and the reversed reader has read only the end', async () => {
  const path = fileWith('line\n'.repeat(200_000));
  const [forwards, backwards, stream] = [
    await open(path),
    await open(path),
    createReadStream(path),
  ];
  const read = vi.spyOn(backwards, 'read');
  for (const lines of [readLines(forwards), readLinesReversed(backwards), readLines(stream)]) {
    expect((await lines.next()).value).toBe('line');
    await lines.return();
  }
  expect([forwards.fd, backwards.fd, stream.destroyed]).toEqual([-1, -1, true]);
  expect(read.mock.calls.reduce((total, call) => total + call[2], 0)).toBeLessThan(5000);
});

test('a missing file, a folder and an unknown encoding are each refused clearly', async () => {
  for (const read of [readLines, readLinesReversed]) {
    await expect(read(`${temporaryFolder()}/missing`).next()).rejects.toMatchObject({
      code: 'ENOENT',
    });
    expect(() => read(fileWith(''), { encoding: 'cp437' })).toThrow(/^options.encoding must/);
  }
  await expect(readLinesReversed(temporaryFolder()).next()).rejects.toMatchObject({
    code: 'ERR_UNSUPPORTED',
  });
});

test('calls of next that overlap keep their order, and an abort cuts a batch short', async () => {
  const controller = new AbortController();
  const lines = readLines(['a\nb\n', 'c\nd\ne\n'], controller);
  const firsts = await Promise.all([lines.next(), lines.next(), lines.next()]);
  expect(firsts.map(({ value }) => value)).toEqual(['a', 'b', 'c']);
  controller.abort('enough');
  await expect(lines.next()).rejects.toBe('enough');
  expect((await lines.next()).done).toBe(true);
});

test('return closes the source before the first line, and during a wait', async () => {
  for (const read of [readLines, readLinesReversed]) {
    const handle = await open(fileWith('a\n'));
    await read(handle).return();
    expect(handle.fd).toBe(-1);
  }
  const idle = new PassThrough();
  const lines = readLines(idle);
  const waiting = lines.next();
  await lines.return();
  expect([idle.destroyed, (await waiting).done]).toEqual([true, true]);
});

test('half a surrogate pair at the end is replaced, and a stateful encoding is refused', async () => {
  expect(await collect(readLines(['a\ud800']))).toEqual(['a\ufffd']);
  expect(() => readLines([], { encoding: 'iso-2022-jp' })).toThrow(RangeError);
});

test('an abort ends the lines at once, also where each is measured by itself', async () => {
  const stop = new AbortController();
  const lines = readLines(Buffer.from('ab\n'.repeat(1000)), {
    maxLineBytes: 100,
    signal: stop.signal,
  });
  await lines.next();
  stop.abort('enough');
  await expect(lines.next()).rejects.toBe('enough');
  expect((await lines.next()).done).toBe(true);
});

describe('readLineBatches', () => {
  /** Text of several runs, whose lines and breaks fall on the edges of those runs in every way. */
  const anyLongText = fc
    .tuple(fc.nat(20), fc.array(anyPiece, { minLength: 1, maxLength: 8 }))
    .map(([shift, pieces]) => 'z'.repeat(shift) + `${pieces.join('')}word`.repeat(15_000));

  test.each(Object.entries(ENCODERS))(
    'gives every line of a long text in %s',
    async (_name, encode) => {
      const path = fileWith('');
      await fc.assert(
        fc.asyncProperty(anyLongText, async (text) => {
          writeFileSync(path, encode(text));
          const expected = linesOf(text).join('\n');
          const batches = await collect(readLineBatches(path));
          expect(batches.every((lines) => lines.length > 0)).toBe(true);
          expect(batches.flat().join('\n') === expected).toBe(true);
          const backwards = await collect(readLinesReversed(path));
          expect(backwards.reverse().join('\n') === expected).toBe(true);
        }),
        { numRuns: 6, endOnFailure: true },
      );
    },
  );

  test('reads a file of several megabytes whole, and names the offset of its bad last line', async () => {
    const lines = Array.from(
      { length: 40_000 },
      (_, index) => `${index} ${'é'.repeat(index % 90)}`,
    );
    const good = Buffer.from(`${lines.join('\r\n')}\r\n`);
    const batches = await collect(readLineBatches(fileWith(Buffer.concat([good, fromHex('ff')]))));
    expect(batches.pop()).toEqual({ code: 'ERR_CORRUPT', offset: good.length });
    expect(batches.flat().join() === lines.join()).toBe(true);
  });

  test('keeps a CRLF whole wherever a run ends', async () => {
    for (const first of ['', 'a', 'ab']) {
      const batches = await collect(readLineBatches(Buffer.from(first + 'x\r\n'.repeat(40_000))));
      expect([batches.length > 1, batches.flat().length]).toEqual([true, 40_000]);
    }
  });

  test.each([
    ['ERR_CORRUPT', fromHex('ff'), {}],
    ['ERR_CORRUPT', fromHex('ed a0 80'), {}],
    ['ERR_LIMIT', Buffer.from('€'.repeat(34)), { maxLineBytes: 100 }],
    ['ERR_LIMIT', Buffer.alloc(300_000, 'a'), { maxLineBytes: 100 }],
  ])('gives the lines before %s, in few arrays (%#)', async (code, bad, options) => {
    const good = Buffer.from('строка\n'.repeat(5000));
    const path = fileWith(Buffer.concat([good, bad, Buffer.from('\n'), good]));
    const batches = await collect(readLineBatches(path, options));
    expect(batches.pop()).toEqual({ code, offset: good.length });
    expect(batches.flat()).toEqual(Array(5000).fill('строка'));
    expect(batches.length).toBeLessThan(5);
    const backwards = await collect(readLinesReversed(path, options));
    expect([backwards.length, backwards.at(-1).code]).toEqual([5001, code]);
  });

  test('replaces invalid bytes in a long text, and keeps a U+FFFD that was written', async () => {
    const text = 'é\ufffd\n'.repeat(1000);
    expect((await collect(readLineBatches([text]))).flat()).toEqual(linesOf(text));
    const damaged = Buffer.concat([Buffer.from(text), fromHex('ff')]);
    const batches = await collect(readLineBatches(damaged, { replaceInvalid: true }));
    expect(batches.flat()).toEqual(linesOf(`${text}\ufffd`));
  });

  test('gives what has arrived at once, in an array that the caller may empty', async () => {
    const [stream, controller] = [new PassThrough(), new AbortController()];
    const batches = readLineBatches(stream, controller);
    stream.write('one\ntwo\nthr');
    expect((await batches.next()).value.splice(0)).toEqual(['one', 'two']);
    stream.write('ee\n');
    expect((await batches.next()).value.splice(0)).toEqual(['three']);
    controller.abort('enough');
    await expect(batches.next()).rejects.toBe('enough');
    expect([stream.destroyed, (await batches.next()).done]).toEqual([true, true]);
  });

  test('checks its options at once, and closes its source when the loop is left', async () => {
    expect(() => readLineBatches([], { maxLineBytes: 0 })).toThrow(/^options.maxLineBytes must/);
    const handle = await open(fileWith('line\n'.repeat(200_000)));
    for await (const _lines of readLineBatches(handle)) break;
    expect(handle.fd).toBe(-1);
  });
});
