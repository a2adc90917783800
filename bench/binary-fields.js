// The reader and writer, one value at a time. Each case is a record in a form that both the peer
// and Latchwork can produce byte for byte.

import { BinaryReader, BinaryWriter } from 'latchwork';
import protobuf from 'protobufjs';
import { SmartBuffer } from 'smart-buffer';
import { mixedLengthValues } from './harness/inputs.js';

/** Too many for the branch predictor to learn their lengths by heart. */
const COUNT = 32768;
const numbers = mixedLengthValues(COUNT);
const names = Array.from(numbers, (number) => `user-${number}`);
const NUL = { framing: 'nul' };

const FORMS = [
  {
    name: 'varint',
    peer: 'protobufjs',
    write: (writer, index) => writer.writeUleb32(numbers[index]),
    read: (reader) => reader.readUleb32(),
    peerWrite: (writer, index) => writer.uint32(numbers[index]),
    peerRead: (reader) => reader.uint32(),
  },
  {
    name: 'uint32 and float64',
    peer: 'protobufjs',
    write: (writer, index) => writer.writeUint32(numbers[index]).writeFloat64(index / 3),
    read: (reader) => reader.readUint32() + reader.readFloat64(),
    peerWrite: (writer, index) => writer.fixed32(numbers[index]).double(index / 3),
    peerRead: (reader) => reader.fixed32() + reader.double(),
  },
  {
    name: 'short string',
    peer: 'protobufjs',
    write: (writer, index) => writer.writeString(names[index]),
    read: (reader) => reader.readString().charCodeAt(5),
    peerWrite: (writer, index) => writer.string(names[index]),
    peerRead: (reader) => reader.string().charCodeAt(5),
  },
  {
    name: 'uint16, uint32 and float64',
    peer: 'smart-buffer',
    write: (writer, index) =>
      writer
        .writeUint16(index)
        .writeUint32(numbers[index])
        .writeFloat64(index / 3),
    read: (reader) => reader.readUint16() + reader.readUint32() + reader.readFloat64(),
    peerWrite: (writer, index) =>
      writer
        .writeUInt16LE(index)
        .writeUInt32LE(numbers[index])
        .writeDoubleLE(index / 3),
    peerRead: (reader) => reader.readUInt16LE() + reader.readUInt32LE() + reader.readDoubleLE(),
  },
  {
    name: 'NUL-terminated string',
    peer: 'smart-buffer',
    write: (writer, index) => writer.writeString(names[index], NUL),
    read: (reader) => reader.readString(NUL).charCodeAt(5),
    peerWrite: (writer, index) => writer.writeStringNT(names[index]),
    peerRead: (reader) => reader.readStringNT().charCodeAt(5),
  },
];

const PEERS = {
  protobufjs: {
    newWriter: () => protobuf.Writer.create(),
    finish: (writer) => writer.finish(),
    newReader: (bytes) => protobuf.Reader.create(bytes),
  },
  'smart-buffer': {
    newWriter: () => new SmartBuffer(),
    finish: (writer) => writer.toBuffer(),
    newReader: (bytes) => SmartBuffer.fromBuffer(bytes),
  },
};

// Each loop is compiled separately, so that it has one callee to inline, as a user's loop would.
let loops = 0;

function writeLoop(write) {
  const body = `for (let i = 0; i < ${COUNT}; i++) write(writer, i); return writer;`;
  return new Function('write', `return (writer) => { ${body} } // ${loops++}`)(write);
}

function readLoop(read) {
  const body = `let sum = 0; for (let i = 0; i < ${COUNT}; i++) sum += read(reader); return sum;`;
  return new Function('read', `return (reader) => { ${body} } // ${loops++}`)(read);
}

export function fieldCases() {
  return FORMS.flatMap(({ name, peer, ...form }) => {
    const { newWriter, finish, newReader } = PEERS[peer];
    const [write, peerWrite] = [form.write, form.peerWrite].map(writeLoop);
    const [read, peerRead] = [form.read, form.peerRead].map(readLoop);
    const common = { operations: COUNT, peers: [peer] };
    return [
      {
        ...common,
        name: `Writer, ${name}`,
        allocates: true,
        prepare: () => ({
          latchwork: () => write(new BinaryWriter()).toBytes(),
          [peer]: () => finish(peerWrite(newWriter())),
        }),
      },
      {
        ...common,
        name: `Reader, ${name}`,
        prepare() {
          const bytes = Buffer.from(write(new BinaryWriter()).toBytes());
          return {
            latchwork: () => read(new BinaryReader(bytes)),
            [peer]: () => peerRead(newReader(bytes)),
          };
        },
      },
    ];
  });
}
