import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import fc from 'fast-check';
import { BinaryReader } from 'latchwork/binary';
import { AsyncBinaryReader, AsyncBinaryWriter, decodeFrames, encodeFrames } from 'latchwork/io';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { fromHex, noise } from '../support/bytes.js';
import { collect, everySplit, inChunksOf, mutationOf } from '../support/chunks.js';

const encode = (messages, options?) => buffer(Readable.from(messages).pipe(encodeFrames(options)));
const decode = (chunks, options?) => collect(Readable.from(chunks).pipe(decodeFrames(options)));

const MESSAGES = [noise(3), noise(0), noise(130), noise(0)];

test.each(['leb128', 'uint32le', 'uint32be'])('%s frames survive every split', async (framing) => {
  for (const chunks of everySplit(await encode(MESSAGES, { framing }))) {
    expect(await decode(chunks, { framing })).toEqual(MESSAGES);
  }
});

test('100,000 frames in one chunk, and one frame in 100 chunks, reach a flowing consumer', async () => {
  const chunks = [new Uint8Array(100_000), ...inChunksOf(10_000, await encode([noise(1_000_000)]))];
  const lengths = [];
  const decoder = decodeFrames().on('data', (frame) => lengths.push(frame.length));
  await pipeline(Readable.from(chunks), decoder);
  expect([lengths.length, lengths.at(-1)]).toEqual([100_001, 1_000_000]);
});

test('damaged input gives every good frame, and then the error that the in-memory reader gives', async () => {
  function* inMemory(bytes) {
    const reader = new BinaryReader(bytes, { maxLength: 200 });
    while (reader.remaining > 0) yield reader.readFramedBytes();
  }
  await fc.assert(
    fc.asyncProperty(
      mutationOf(await encode([noise(3), noise(0), noise(9), noise(2)])),
      fc.integer({ min: 1, max: 30 }),
      async (bytes, size) => {
        expect(await decode(inChunksOf(size, bytes), { maxLength: 200 })).toEqual(
          await collect(inMemory(bytes)),
        );
      },
    ),
  );
});

test('both directions refuse what is too long', async () => {
  expect(await decode([fromHex('ff ff ff ff 07')])).toEqual([{ code: 'ERR_LIMIT', offset: 0 }]);
  await expect(encode([noise(3)], { maxLength: 2 })).rejects.toMatchObject({ code: 'ERR_LIMIT' });
});

const Row = protobuf
  .parse('syntax = "proto3"; message Row { sint32 id = 1; string name = 2; double score = 3; }')
  .root.lookupType('Row');
const ROWS = [
  { id: -300, name: 'я'.repeat(100), score: 0.5 },
  { id: 1, name: 'b', score: -2 },
];

test("protobufjs's delimited messages read back, as frames and field by field", async () => {
  const bytes = Buffer.concat(ROWS.map((row) => Row.encodeDelimited(row).finish()));
  expect((await decode([bytes])).map((frame) => Row.toObject(Row.decode(frame)))).toEqual(ROWS);

  const reader = new AsyncBinaryReader(inChunksOf(3, bytes));
  const field = async (name) => (await reader.readUleb32()) && reader[name]();
  for (const row of ROWS) {
    await reader.readUleb32();
    expect({
      id: await field('readZigzag32'),
      name: await field('readString'),
      score: await field('readFloat64'),
    }).toEqual(row);
  }
});

test('protobufjs reads what the writer and the framing make', async () => {
  const messages = [];
  const writer = new AsyncBinaryWriter(messages);
  for (const { id, name, score } of ROWS) {
    await writer.writeMany((w) =>
      w
        .writeUint8(8)
        .writeZigzag32(id)
        .writeUint8(18)
        .writeString(name)
        .writeUint8(25)
        .writeFloat64(score),
    );
    await writer.flush();
  }
  const reader = protobuf.Reader.create(await encode(messages));
  expect(ROWS.map(() => Row.toObject(Row.decodeDelimited(reader)))).toEqual(ROWS);
});
