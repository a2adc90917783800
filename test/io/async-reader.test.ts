import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as pause } from 'node:timers/promises';
import fc from 'fast-check';
import { BinaryReader, BinaryWriter } from 'latchwork/binary';
import { AsyncBinaryReader, AsyncBinaryWriter } from 'latchwork/io';
import { expect, onTestFinished, test } from 'vitest';
import { fromHex, noise, toHex } from '../support/bytes.js';
import { collect, everySplit, fileWith, inChunksOf, mutationOf } from '../support/chunks.js';

/** A name, a value, the options of both sides, and what a read needs in their place. */
const FIELDS = [
  ...['Uint8', 'Int8', 'Uint16', 'Int16', 'Uint32', 'Int32', 'Float32', 'Float64'].map((name) => [
    name,
    100,
  ]),
  ...['Uleb32', 'Sleb32', 'Zigzag32', 'Vlq32'].map((name) => [name, 70_000]),
  ...[
    'Uint64',
    'Int64',
    'Uleb64',
    'Sleb64',
    'Zigzag64',
    'Vlq64',
    'UlebBigInt',
    'SlebBigInt',
    'BigInt',
  ].map((name) => [name, 2n ** 40n]),
  ['Boolean', true],
  ['Decimal', '-12.50'],
  ['NumberText', 0.25],
  ['String', 'я🦄'],
  ['String', 'Āa', { encoding: 'utf16le', framing: 'nul' }],
  ['String', 'nul', { framing: 'nul' }],
  ['FramedBytes', Uint8Array.of(1, 2), { framing: 'uint32be' }],
  ['Bytes', Uint8Array.of(3, 4, 5), undefined, () => [3]],
  ['Array', Int16Array.of(-1, 2), undefined, () => [new Int16Array(2)]],
  ['Leb128Array', Uint32Array.of(1, 300, 70_000), undefined, () => ['u32', 3]],
  ['String', 'the rest', { framing: 'none' }],
];
const VALUES = FIELDS.map(([, value]) => value);

function encoded(endian?) {
  const writer = new BinaryWriter({ endian });
  for (const [name, value, options] of FIELDS) writer[`write${name}`](value, options);
  return writer.toBytes();
}

async function* readFields(reader) {
  for (const [name, , options, args = () => [options]] of FIELDS)
    yield reader[`read${name}`](...args());
}

test.each(['little', 'big'])(
  'the async writer writes what the in-memory one does, %s-endian',
  async (endian) => {
    const chunks = [];
    const writer = new AsyncBinaryWriter(chunks, { endian });
    for (const [name, value, options] of FIELDS) await writer[`write${name}`](value, options);
    await writer.close();
    expect(toHex(Buffer.concat(chunks))).toBe(toHex(encoded(endian)));
  },
);

test('every value may straddle any chunk boundary', async () => {
  for (const chunks of everySplit(encoded('big'))) {
    const reader = new AsyncBinaryReader(chunks, { endian: 'big' });
    expect(await collect(readFields(reader))).toEqual(VALUES);
    await reader.close();
  }
});

test('damaged input gives the same values, code and offset as in memory', async () => {
  await fc.assert(
    fc.asyncProperty(
      mutationOf(encoded()),
      fc.integer({ min: 1, max: 20 }),
      async (bytes, size) => {
        const reader = new AsyncBinaryReader(inChunksOf(size, bytes));
        const inMemory = new BinaryReader(bytes, { maxLength: 2 ** 26 });
        expect(await collect(readFields(reader))).toEqual(await collect(readFields(inMemory)));
        expect(reader.position).toBe(inMemory.position);
        await reader.close();
      },
    ),
    { numRuns: 600 },
  );
});

test.each([
  ['a path', (bytes) => fileWith(bytes)],
  ['a file handle', (bytes) => open(fileWith(bytes))],
  ['a Node stream', (bytes) => createReadStream(fileWith(bytes), { highWaterMark: 7 })],
  ['a web stream', (bytes) => Readable.toWeb(Readable.from(inChunksOf(7, bytes)))],
  [
    'an async iterable that reuses its buffer',
    async function* (bytes) {
      const reused = new Uint8Array(1);
      for (const byte of bytes) yield reused.fill(byte);
    },
  ],
  ['one chunk', (bytes) => bytes.buffer],
])('it reads %s, with calls that overlap', async (_name, sourceOf) => {
  const reader = new AsyncBinaryReader(await sourceOf(encoded()));
  const reads = FIELDS.map(([name, , options, args = () => [options]]) =>
    reader[`read${name}`](...args()),
  );
  expect(await Promise.all(reads)).toEqual(VALUES);
  expect([await reader.isAtEnd(), reader.remaining]).toEqual([true, 0]);
  await reader[Symbol.asyncDispose]();
  await expect(reader.readUint8()).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
});

test('a length above the limit is refused at once, without waiting for its bytes', async () => {
  const stream = new PassThrough();
  stream.write(fromHex('00 ff ff ff ff 07 61'));
  const reader = new AsyncBinaryReader(stream);
  await reader.skip(1);
  await expect(reader.readString()).rejects.toMatchObject({ code: 'ERR_LIMIT', offset: 1 });
  await expect(reader.readBytes(2 ** 26 + 1)).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  await expect(reader.readLeb128Array('u32', 2 ** 40)).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  expect(await reader.readUleb32()).toBe(2 ** 31 - 1);
});

test.each([
  ['a terminator', (reader) => reader.readString({ framing: 'nul' })],
  ['its end', (reader) => reader.readString({ framing: 'none' })],
  ['a last group', (reader) => reader.readUlebBigInt()],
  ['enough for a codec', (reader) => reader.read({ read: (r) => r.skip(2 ** 40) })],
])('endless input without %s stops at the limit', async (_name, read) => {
  const endless = (function* () {
    for (;;) yield new Uint8Array(1000).fill(0xaa);
  })();
  await expect(read(new AsyncBinaryReader(endless, { maxLength: 100_000 }))).rejects.toMatchObject({
    code: 'ERR_LIMIT',
  });
});

test('a value of exactly the limit, larger than any buffer, reads whole', async () => {
  const payload = noise(3_000_000);
  const bytes = new BinaryWriter().writeUint8(1).writeFramedBytes(payload).toBytes();
  const reader = new AsyncBinaryReader(inChunksOf(50_000, bytes), { maxLength: payload.length });
  await reader.readUint8();
  expect(Buffer.compare(await reader.readFramedBytes(), payload)).toBe(0);
});

test('a read that times out or aborts on a socket consumes nothing', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(server.address().port, '127.0.0.1');
  const [socket] = await once(server, 'connection');
  onTestFinished(() => void server.close());
  const reader = new AsyncBinaryReader(socket);
  client.write(fromHex('01 02'));
  await expect(reader.readUint32({ timeout: 20 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  await expect(reader.readUint32({ signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
  client.end(fromHex('03 04 05'));
  expect(await reader.readUint32()).toBe(0x04030201);
  await expect(reader.readUint16()).rejects.toMatchObject({ code: 'ERR_TRUNCATED', offset: 4 });
  await reader.close();
  expect(socket.destroyed).toBe(true);
});

test("the reader's signal ends pending reads and closes the source", async () => {
  const [stream, controller] = [new PassThrough(), new AbortController()];
  const reader = new AsyncBinaryReader(stream, controller);
  const reads = Promise.allSettled([reader.readUint8(), reader.readUint8()]);
  controller.abort('enough');
  expect([...(await reads).map(({ reason }) => reason), stream.destroyed]).toEqual([
    'enough',
    'enough',
    true,
  ]);
});

test('a source that fails never passes for one that has ended', async () => {
  const stream = new PassThrough();
  const reader = new AsyncBinaryReader(stream);
  stream.destroy(new Error('broken'));
  await expect(reader.readUint8()).rejects.toThrow('broken');
  await expect(reader.isAtEnd()).rejects.toThrow('broken');
  await expect(new AsyncBinaryReader(['text']).readUint8()).rejects.toThrow(/no encoding/);
  expect(() => new AsyncBinaryReader(5)).toThrow(/^source must/);
});

test('with leaveOpen, no unread byte is lost', async () => {
  const stream = new PassThrough();
  stream.write(fromHex('01 02 03'));
  const reader = new AsyncBinaryReader(stream, { leaveOpen: true });
  await reader.readUint8();
  await expect(reader.readUint32({ timeout: 1 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  expect(await reader.close()).toHaveLength(0);
  stream.end(fromHex('04'));
  expect(toHex(await buffer(stream))).toBe('02 03 04');

  const web = new Blob([fromHex('01 02 03')]).stream();
  const webReader = new AsyncBinaryReader(web, { leaveOpen: true });
  await webReader.readUint8();
  expect([toHex(await webReader.close()), web.locked]).toEqual(['02 03', false]);
});

test('a file seeks and skips without reading, and knows what remains', async () => {
  const bytes = noise(2_000_000);
  const handle = await open(fileWith(bytes));
  const reader = new AsyncBinaryReader(handle, { leaveOpen: true });
  expect(reader.remaining).toBe(2_000_000);
  await reader.skip(1_500_000);
  expect([reader.buffered, await reader.readUint8(), reader.remaining]).toEqual([
    0,
    bytes[1_500_000],
    499_999,
  ]);
  for (const position of [1_500_100, 5, 1_999_999]) {
    await reader.seek(position);
    expect(await reader.readUint8()).toBe(bytes[position]);
  }
  await expect(reader.skip(1)).rejects.toMatchObject({ code: 'ERR_TRUNCATED' });
  await reader.close();
  expect((await handle.stat()).size).toBe(2_000_000);
  await handle.close();
  await expect(new AsyncBinaryReader([bytes]).seek(0)).rejects.toMatchObject({
    code: 'ERR_UNSUPPORTED',
  });
});

test('copyTo copies a count, or the rest', async () => {
  const bytes = noise(1_000_000);
  const reader = new AsyncBinaryReader(inChunksOf(9999, bytes), { maxLength: 10 });
  const chunks = [];
  const writer = new AsyncBinaryWriter(chunks);
  expect([await reader.copyTo(writer, 600_000), await reader.copyTo(writer)]).toEqual([
    600_000, 400_000,
  ]);
  await expect(reader.copyTo(writer, 1)).rejects.toMatchObject({ code: 'ERR_TRUNCATED' });
  await writer.close();
  expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
});

test('tryRead and fill parse records without an await each, and report a cut-off one', async () => {
  const whole = new BinaryWriter().writeString('one').writeString('two').toBytes();
  async function* records(chunks) {
    const reader = new AsyncBinaryReader(chunks);
    const next = () => reader.tryRead((r) => r.readString());
    do for (let text = next(); text !== undefined; text = next()) yield text;
    while (await reader.fill());
  }
  for (const chunks of everySplit(whole))
    expect(await collect(records(chunks))).toEqual(['one', 'two']);
  expect(await collect(records([whole.subarray(0, 6)]))).toEqual([
    'one',
    { code: 'ERR_TRUNCATED', offset: 4 },
  ]);
});

test.each(['utf8', 'utf16le', 'utf16be'])(
  'a %s string comes in whole characters, in any framing and past the limit',
  async (encoding) => {
    for (const framing of ['leb128', 'nul', 'none']) {
      const options = { encoding, framing };
      for (const [text, splitsOf] of [
        ['aя€🦄Ā', everySplit],
        ['', everySplit],
        ['a🦄'.repeat(50_000), (bytes) => [[bytes]]],
      ]) {
        const writer = new BinaryWriter().writeString(text, options);
        for (const chunks of splitsOf(
          (framing === 'none' ? writer : writer.writeUint8(7)).toBytes(),
        )) {
          const reader = new AsyncBinaryReader(chunks, { maxLength: 4 });
          const pieces = await collect(reader.readStringPieces(options));
          expect([pieces.join('') === text, pieces.every((piece) => piece.isWellFormed())]).toEqual(
            [true, true],
          );
          expect(reader.remaining).toBe(framing === 'none' ? 0 : 1);
          await reader.close();
        }
      }
    }
  },
);

test('damaged pieces end in a coded error', async () => {
  const pieces = (hex) => collect(new AsyncBinaryReader([fromHex(hex)]).readStringPieces());
  expect((await pieces('03 61 62')).at(-1)).toEqual({ code: 'ERR_TRUNCATED', offset: 0 });
  expect((await pieces('02 61 d1')).at(-1)).toEqual({ code: 'ERR_CORRUPT', offset: 0 });
});

test.each([
  ['a Node stream', () => new PassThrough().end('hello')],
  ['a web stream', () => new Blob(['hello']).stream()],
  [
    'a slow generator',
    async function* () {
      yield await pause(20, Buffer.from('he'));
      yield Buffer.from('llo');
    },
  ],
])('leaving %s during a read loses no byte', async (_name, create) => {
  const source = create();
  const reader = new AsyncBinaryReader(source, { leaveOpen: true });
  const reading = reader.readUint8().catch((error) => error.code);
  const returned = await reader.close();
  expect(await reading).toBe('ERR_DISPOSED');
  expect(String(Buffer.concat([returned, await buffer(source)]))).toBe('hello');
});

test('a nested message that is cut short is an error, not a wait', async () => {
  const stream = new PassThrough();
  stream.write(fromHex('02 01 02'));
  const nested = { read: (r) => new BinaryReader(r.readFramedBytes()).readUint32() };
  await expect(new AsyncBinaryReader(stream).read(nested)).rejects.toMatchObject({
    code: 'ERR_TRUNCATED',
  });
});

test('an optional field does not depend on the chunks', async () => {
  const codec = { read: (r) => [r.readUint8(), r.tryRead((inner) => inner.readUint8())] };
  expect(await new AsyncBinaryReader([fromHex('01'), fromHex('02')]).read(codec)).toEqual([1, 2]);
  expect(await new AsyncBinaryReader([fromHex('01')]).read(codec)).toEqual([1, undefined]);
});

test('a long value is not parsed again for each chunk, nor does it wait for bytes beyond it', async () => {
  const stream = new Readable({ objectMode: true, read() {} });
  for (const chunk of inChunksOf(16_384, new Uint8Array(3 << 20))) stream.push(chunk);
  let runs = 0;
  const read = (r) => {
    runs++;
    for (const end = performance.now() + 2; performance.now() < end; );
    for (let count = 0; count < 3 << 18; count++) r.readUint32();
    return 'whole';
  };
  expect(await new AsyncBinaryReader(stream).read({ read })).toBe('whole');
  expect(runs).toBeLessThan(20);
});

test('fill gives what arrived after it had timed out', async () => {
  const stream = new PassThrough();
  const reader = new AsyncBinaryReader(stream);
  await expect(reader.fill({ timeout: 1 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  stream.write('abcd');
  await expect.poll(() => reader.buffered).toBe(4);
  expect(await reader.fill()).toBe(true);
  await expect(reader.fill({ timeout: 1 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
});

test('a skip that is the first call on a path reads nothing', async () => {
  await using reader = new AsyncBinaryReader(fileWith(fromHex('01 02 03')));
  await reader.skip(2);
  expect([reader.buffered, await reader.readUint8()]).toEqual([0, 3]);
});

test('what a writer refuses to copy can still be read', async () => {
  const reader = new AsyncBinaryReader(fromHex('01 02 03'));
  const writer = new AsyncBinaryWriter([]);
  await writer.close();
  await expect(reader.copyTo(writer)).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
  expect(toHex(await reader.readBytes(3))).toBe('01 02 03');
});
