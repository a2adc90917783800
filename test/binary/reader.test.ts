import { BinaryReader } from 'latchwork/binary';
import { expect, test } from 'vitest';
import { fromHex, thrownBy, toHex } from '../support/bytes.js';

const pair = { read: (reader) => [reader.readUint8(), reader.readString()] };

test('readBytes copies, even from a Buffer, and readView does not', () => {
  const source = Buffer.from([1, 2, 1, 3]);
  const reader = new BinaryReader(source);
  const taken = [reader.readBytes(1), reader.readView(1), reader.readFramedBytes()];
  source.fill(9);
  expect(taken.map(toHex)).toEqual(['01', '09', '03']);
});

test('a codec reads all of its value or none of it', () => {
  const reader = new BinaryReader(fromHex('07 01 61 08 05 62'));
  expect(reader.read(pair)).toEqual([7, 'a']);
  expect(thrownBy(() => reader.read(pair))).toMatchObject({ code: 'ERR_TRUNCATED', offset: 4 });
  expect(reader.position).toBe(3);
});

test('tryRead tells missing input from bad input', () => {
  const short = new BinaryReader(fromHex('07 02 61'));
  expect(short.tryRead(pair.read)).toBeUndefined();
  expect(short.tryRead((reader) => reader.readUint8())).toBe(7);
  expect(thrownBy(() => new BinaryReader(fromHex('07 01 ff')).tryRead(pair.read)).code).toBe(
    'ERR_CORRUPT',
  );
});

test('the position stays within the input', () => {
  const reader = new BinaryReader(new Uint8Array(4));
  expect(() => Reflect.set(reader, 'position', 5)).toThrow(RangeError);
  expect(() => reader.skip(-1)).toThrow(RangeError);
  expect(thrownBy(() => reader.skip(5)).code).toBe('ERR_TRUNCATED');
  expect(reader.remaining).toBe(4);
});

test('input that shrinks or is detached under the reader is truncated', () => {
  const resizable = new ArrayBuffer(1000, { maxByteLength: 1000 });
  const transferable = new ArrayBuffer(1000);
  const readers = [resizable, transferable].map((buffer) => new BinaryReader(buffer));
  for (const reader of readers) reader.skip(8);
  resizable.resize(2);
  structuredClone(transferable, { transfer: [transferable] });
  for (const reader of readers) {
    for (const name of ['readFloat64', 'readUleb32', 'readSleb64', 'readString']) {
      expect(thrownBy(() => reader[name]()).code).toBe('ERR_TRUNCATED');
    }
  }
});

test('tryRead waits for more of its own input only, not of a message inside it', () => {
  const reader = new BinaryReader(fromHex('02 01 02 80'));
  const inner = (each) => new BinaryReader(each.readFramedBytes()).readUint32();
  expect(thrownBy(() => reader.tryRead(inner)).code).toBe('ERR_TRUNCATED');
  expect(reader.tryRead((each) => each.readLeb128Array('u32', 4))).toBeUndefined();
  expect(reader.position).toBe(0);
});
