import { decodeLeb128, encodeLeb128, reverseEndianness } from 'latchwork';
import protobuf from 'protobufjs';
import varint from 'varint';
import { fieldCases } from './binary-fields.js';
import { MiB, mixedLengthValues, readHead, sizeName } from './harness/inputs.js';

function decodeCase(name, values, headline) {
  return {
    name: `LEB128 u32 decode, ${name}, a value`,
    operations: values.length,
    headline,
    simd: true,
    peers: ['protobufjs', 'varint'],
    prepare() {
      const bytes = Buffer.from(encodeLeb128(values));
      const into = new Uint32Array(values.length);
      return {
        latchwork: () => decodeLeb128(bytes, 'u32', into),
        protobufjs() {
          const reader = protobuf.Reader.create(bytes);
          for (let index = 0; index < into.length; index++) into[index] = reader.uint32();
          return into;
        },
        varint() {
          for (let index = 0, at = 0; index < into.length; index++, at += varint.decode.bytes) {
            into[index] = varint.decode(bytes, at);
          }
          return into;
        },
      };
    },
  };
}

function encodeCase(name, values, headline) {
  return {
    name: `LEB128 u32 encode, ${name}, a value`,
    allocates: true,
    operations: values.length,
    headline,
    simd: true,
    peers: ['protobufjs', 'varint'],
    prepare: () => ({
      latchwork: () => encodeLeb128(values),
      protobufjs() {
        const writer = protobuf.Writer.create();
        for (let index = 0; index < values.length; index++) writer.uint32(values[index]);
        return writer.finish();
      },
      varint() {
        const bytes = new Uint8Array(5 * values.length);
        let at = 0;
        for (let index = 0; index < values.length; index++, at += varint.encode.bytes) {
          varint.encode(values[index], bytes, at);
        }
        return bytes.subarray(0, at);
      },
    }),
  };
}

export function cases({ file }) {
  const head = readHead(file, MiB);
  const words = new Uint32Array(head.buffer, 0, head.length >> 2);
  const mixed = mixedLengthValues(65536);
  const wide = BigUint64Array.from(mixed, (value) => BigInt(value) ** 2n);
  return [
    decodeCase("the file's words", words, true),
    encodeCase("the file's words", words, true),
    decodeCase('mixed lengths', mixed),
    encodeCase('mixed lengths', mixed),
    {
      name: 'LEB128 u32 encode into reused memory, mixed lengths, a value',
      operations: mixed.length,
      simd: true,
      prepare() {
        const into = new Uint8Array(5 * mixed.length);
        return { latchwork: () => encodeLeb128(mixed, into) };
      },
    },
    {
      name: 'LEB128 u64 decode, mixed lengths, a value',
      operations: wide.length,
      prepare() {
        const [bytes, into] = [encodeLeb128(wide), new BigUint64Array(wide.length)];
        return { latchwork: () => decodeLeb128(bytes, 'u64', into) };
      },
    },
    {
      name: 'LEB128 u64 encode, mixed lengths, a value',
      operations: wide.length,
      prepare: () => ({ latchwork: () => encodeLeb128(wide) }),
    },
    {
      name: `Reverse endianness, ${sizeName(words.byteLength)}`,
      headline: true,
      simd: true,
      prepare() {
        const copy = words.slice();
        return { latchwork: () => reverseEndianness(copy) };
      },
    },
    ...fieldCases(),
  ];
}
