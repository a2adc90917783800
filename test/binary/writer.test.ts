import { BinaryWriter } from 'latchwork/binary';
import { CachingBufferManager } from 'latchwork/memory';
import { expect, test } from 'vitest';
import { noise, thrownBy, toHex } from '../support/bytes.js';

const rented = (pool) => pool.stats().bands.reduce((total, band) => total + band.rented, 0);

test('a fixed buffer is filled to its last byte, and no further', () => {
  const memory = new Uint8Array(8).fill(9);
  const writer = new BinaryWriter({ buffer: memory.subarray(1, 7) });
  writer.writeUleb32(1);
  expect(toHex(memory)).toBe('09 01 09 09 09 09 09 09');
  writer.writeString('abc');
  expect(thrownBy(() => writer.writeUleb32(128))).toMatchObject({ code: 'ERR_LIMIT', offset: 5 });
  writer.writeUleb32(127);
  expect(toHex(memory)).toBe('09 01 03 61 62 63 7f 09');
});

test('tryWrite writes all or nothing, and hides no other error', () => {
  const writer = new BinaryWriter({ buffer: new Uint8Array(5) });
  expect(writer.tryWrite((w) => w.writeUint32(1).writeUint16(2))).toBe(false);
  expect(writer.tryWrite((w) => w.writeUint16(2))).toBe(true);
  expect(() => writer.tryWrite((w) => w.writeUint8(1).writeUint8(256))).toThrow(RangeError);
  expect(toHex(writer.toBytes())).toBe('02 00');
});

test('a codec writes a type of your own', () => {
  const point = { write: (writer, { x, y }) => writer.writeSleb32(x).writeSleb32(y) };
  expect(toHex(new BinaryWriter().write(point, { x: 1, y: -1 }).toBytes())).toBe('01 7f');
});

test('a pooled writer holds one rental while it grows, and none once disposed', () => {
  const pool = new CachingBufferManager();
  const writer = new BinaryWriter({ pool });
  const expected = noise(20_000);
  for (let at = 0; at < expected.length; at += 500)
    writer.writeBytes(expected.subarray(at, at + 500));
  const bytes = writer.toBytes();
  expect(rented(pool)).toBe(1);
  writer[Symbol.dispose]();
  writer.dispose();
  expect(rented(pool)).toBe(0);
  expect(toHex(bytes)).toBe(toHex(expected));
  for (const use of [
    () => writer.writeFloat64(1),
    () => writer.writeString('a'),
    () => writer.toBytes(),
  ]) {
    expect(thrownBy(use).code).toBe('ERR_DISPOSED');
  }
});

test("a pooled writer uses the pool's largest buffer before it is refused, and loses nothing", () => {
  const pool = new CachingBufferManager({ maxBufferSize: 1500, whenExhausted: 'throw' });
  const writer = new BinaryWriter({ pool }).writeBytes(noise(1000)).writeBytes(noise(500));
  expect(writer.tryWrite((w) => w.writeUint8(1))).toBe(false);
  expect(toHex(writer.view())).toBe(toHex([...noise(1000), ...noise(500)]));
});

test("transferring a result's buffer leaves the writer and other results intact", () => {
  const writer = new BinaryWriter().writeUint8(1);
  const [sent, kept] = [writer.toBytes(), writer.toBytes()];
  structuredClone(sent, { transfer: [sent.buffer] });
  expect([kept, writer.writeUint8(2).toBytes()].map(toHex)).toEqual(['01', '01 02']);
});

test("transferring the writer's own memory is an error, not silent zeros", () => {
  const writer = new BinaryWriter().writeUint8(1);
  structuredClone(undefined, { transfer: [writer.view().buffer] });
  expect(thrownBy(() => writer.writeUint8(2)).code).toBe('ERR_DISPOSED');
  expect(toHex(writer.reset().writeUint8(3).toBytes())).toBe('03');
});

test('wrong options are named', () => {
  expect(() => new BinaryWriter({ endian: 'LE' })).toThrow(/^options.endian/);
  expect(() => new BinaryWriter({ pool: {} })).toThrow(/^options.pool/);
  expect(() => new BinaryWriter({ buffer: 16 })).toThrow(/^options.buffer/);
});

test("a value that lies in the writer's own memory is written as it was", () => {
  const pooled = new BinaryWriter({ pool: new CachingBufferManager() }).writeBytes(noise(600));
  expect(toHex(pooled.writeBytes(pooled.view()).view().subarray(600))).toBe(toHex(noise(600)));

  const buffer = Uint8Array.of(9, 8, 7, 0);
  expect(toHex(new BinaryWriter({ buffer }).writeFramedBytes(buffer.subarray(0, 3)).view())).toBe(
    '03 09 08 07',
  );

  const values = Uint32Array.of(300, 300, 0);
  const writer = new BinaryWriter({ buffer: values }).writeLeb128Array(values.subarray(0, 2));
  expect(toHex(writer.view())).toBe('ac 02 ac 02');
});

test('what was reserved can itself be written', () => {
  const writer = new BinaryWriter();
  const room = writer.reserve(8).subarray(0, 3);
  room.set([7, 8, 9]);
  expect(toHex(writer.writeFramedBytes(room).toBytes())).toBe('03 07 08 09');
});

test('tryWrite does not take another writer’s limit for its own', () => {
  const full = new BinaryWriter({ buffer: new Uint8Array(1) });
  expect(thrownBy(() => new BinaryWriter().tryWrite(() => full.writeUint32(1))).code).toBe(
    'ERR_LIMIT',
  );
});
