import { decodeLeb128, encodeLeb128, reverseEndianness } from 'latchwork';
import protobuf from 'protobufjs';
import varint from 'varint';
import { fieldCases } from './binary-fields.js';
import { firstCallsCase } from './first-calls.js';
import { mixedLengthValues, mixedLengthWideValues, readWords, sizeName } from './harness/inputs.js';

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

function encodeIntoCase(name, values, headline) {
  return {
    name: `LEB128 u32 encode into reused memory, ${name}, a value`,
    operations: values.length,
    headline,
    simd: true,
    prepare() {
      const into = new Uint8Array(5 * values.length);
      return { latchwork: () => encodeLeb128(values, into) };
    },
  };
}

/** protobufjs takes and gives 64-bit values as their halves, which spares it making bigints. */
function wideCases(values) {
  const halves = new Int32Array(values.buffer);
  const common = { operations: values.length, simd: true, peers: ['protobufjs'] };
  return [
    {
      ...common,
      name: 'LEB128 u64 decode, mixed lengths, a value',
      prepare() {
        const [bytes, into] = [
          Buffer.from(encodeLeb128(values)),
          new BigUint64Array(values.length),
        ];
        const intoHalves = new Int32Array(into.buffer);
        return {
          latchwork: () => decodeLeb128(bytes, 'u64', into),
          protobufjs() {
            const reader = protobuf.Reader.create(bytes);
            for (let at = 0; at < intoHalves.length; at += 2) {
              const { low, high } = reader.uint64();
              intoHalves[at] = low;
              intoHalves[at + 1] = high;
            }
            return into;
          },
        };
      },
    },
    {
      ...common,
      name: 'LEB128 u64 encode, mixed lengths, a value',
      allocates: true,
      prepare: () => ({
        latchwork: () => encodeLeb128(values),
        protobufjs() {
          const writer = protobuf.Writer.create();
          for (let at = 0; at < halves.length; at += 2)
            writer.uint64({ low: halves[at], high: halves[at + 1] });
          return writer.finish();
        },
      }),
    },
    {
      ...common,
      name: 'LEB128 u64 encode into reused memory, mixed lengths, a value',
      peers: [],
      prepare() {
        const into = new Uint8Array(10 * values.length);
        return { latchwork: () => encodeLeb128(values, into) };
      },
    },
  ];
}

export function cases({ file }) {
  const words = readWords(file);
  const mixed = mixedLengthValues(65536);
  return [
    decodeCase("the file's words", words, true),
    encodeCase("the file's words", words, true),
    firstCallsCase(file),
    encodeIntoCase("the file's words", words, true),
    decodeCase('mixed lengths', mixed),
    encodeCase('mixed lengths', mixed),
    encodeIntoCase('mixed lengths', mixed),
    ...wideCases(mixedLengthWideValues(65536)),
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
