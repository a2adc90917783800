import { PassThrough } from 'node:stream';
import { BinaryReader, BinaryWriter } from 'latchwork/binary';
import { AsyncBinaryReader, AsyncBinaryWriter } from 'latchwork/io';
import { describe, expect, test } from 'vitest';
import { toHex } from '../support/bytes.js';
import { everySplit } from '../support/chunks.js';

const FIELDS = [
  ['Uint16', 0x0102],
  ['Int32', -2],
  ['Uint64', 0x0102030405060708n],
  ['Float32', 1.5],
  ['Float64', Math.PI],
  ['BigInt', 0x010203n],
  ['Decimal', '-12.50'],
];
const ORDERS = ['big', 'little', 'big'];
const MIXED = Buffer.concat(
  ORDERS.flatMap((endian) =>
    FIELDS.map(([type, value]) => new BinaryWriter({ endian })[`write${type}`](value).toBytes()),
  ),
);
const VALUES = ORDERS.flatMap(() => FIELDS.map(([, value]) => value));

/** Makes every call without waiting for any, so that calls on a stream are pending at each switch. */
function inEachOrder(subject, verb) {
  return ORDERS.flatMap((endian) => {
    subject.endian = endian;
    expect(subject.endian).toBe(endian);
    return FIELDS.map(([type, value]) =>
      subject[verb + type](verb === 'write' ? value : undefined),
    );
  });
}

/** Reads one number, switches, and reads another, so a retry that kept the switch would show. */
const switching = {
  read(reader) {
    const first = reader.readUint16();
    reader.endian = 'big';
    return [first, reader.readUint16()];
  },
};

describe('in memory', () => {
  test('a switch applies to every later fixed-size value', () => {
    const writer = new BinaryWriter();
    inEachOrder(writer, 'write');
    expect(toHex(writer.toBytes())).toBe(toHex(MIXED));
    expect(toHex(writer.reset().writeArray(Uint16Array.of(1)).toBytes())).toBe('00 01');
    expect(inEachOrder(new BinaryReader(MIXED), 'read')).toEqual(VALUES);
  });

  test('a group of calls that fails undoes its switch', () => {
    const reader = new BinaryReader(Uint8Array.of(1, 0, 0));
    expect([reader.tryRead(switching.read), reader.endian]).toEqual([undefined, 'little']);
    const writer = new BinaryWriter({ buffer: new Uint8Array(1) });
    const fitted = writer.tryWrite((w) => {
      w.endian = 'big';
      w.writeUint16(1);
    });
    expect([fitted, writer.endian]).toEqual([false, 'little']);
  });
});

describe('a stream reader', () => {
  test('gives each pending read the byte order of the moment of its call', async () => {
    for (const chunks of everySplit(MIXED)) {
      const reader = new AsyncBinaryReader(chunks);
      expect(await Promise.all(inEachOrder(reader, 'read'))).toEqual(VALUES);
      await reader.close();
    }
  });

  test('keeps the switch of a codec, however often the codec is run', async () => {
    for (const chunks of everySplit(Uint8Array.of(1, 0, 0, 2, 0, 3))) {
      const reader = new AsyncBinaryReader(chunks, { endian: 'big' });
      reader.endian = 'little';
      expect(await Promise.all([reader.read(switching), reader.readUint16()])).toEqual([[1, 2], 3]);
      expect(reader.endian).toBe('big');
      await reader.close();
    }
  });

  test('lets an assignment override the switch of an earlier codec that is pending', async () => {
    const reader = new AsyncBinaryReader([Uint8Array.of(1, 0, 0, 2, 3, 0)]);
    const header = reader.read(switching);
    reader.endian = 'little';
    expect(await header).toEqual([1, 2]);
    expect(reader.tryRead((r) => r.readUint16())).toBe(3);
    await reader.close();
  });

  test('keeps a switch when the calls around it are aborted', async () => {
    const stream = new PassThrough();
    const reader = new AsyncBinaryReader(stream);
    const controller = new AbortController();
    const { signal } = controller;
    const before = reader.readUint16({ signal });
    reader.endian = 'big';
    const after = reader.readUint16({ signal });
    const last = reader.readUint16();
    controller.abort('enough');
    await Promise.all([before, after].map((read) => expect(read).rejects.toBe('enough')));
    stream.end(Uint8Array.of(0, 1));
    expect(await last).toBe(1);
    await reader.close();
    expect(reader.endian).toBe('big');
  });
});

describe('a stream writer', () => {
  test('gives each pending write the byte order of the moment of its call', async () => {
    const chunks = [];
    const writer = new AsyncBinaryWriter(chunks);
    await Promise.all([...inEachOrder(writer, 'write'), writer.close()]);
    expect([toHex(Buffer.concat(chunks)), writer.endian]).toEqual([toHex(MIXED), 'big']);
  });

  test('keeps the switch of writeMany across a large write, unless writeMany fails', async () => {
    const chunks = [];
    const writer = new AsyncBinaryWriter(chunks);
    const writeBig = (value) =>
      writer.writeMany((w) => {
        w.endian = 'big';
        w.writeUint16(value).writeBytes(new Uint8Array(2 ** 21));
      });
    await expect(writeBig(-1)).rejects.toThrow(RangeError);
    expect(writer.endian).toBe('little');
    await writeBig(1);
    await writer.writeUint16(2);
    await writer.close();
    expect(toHex(chunks.at(-1))).toBe('00 02');
  });
});

test.each([
  ['BinaryReader', () => new BinaryReader(MIXED)],
  ['BinaryWriter', () => new BinaryWriter()],
  ['AsyncBinaryReader', () => new AsyncBinaryReader([])],
  ['AsyncBinaryWriter', () => new AsyncBinaryWriter([])],
])('%s refuses anything but a byte order', (_name, create) => {
  const subject = create();
  for (const endian of ['BE', undefined, true])
    expect(() => Object.assign(subject, { endian })).toThrow(/endian must be one of/);
  expect(subject.endian).toBe('little');
});
