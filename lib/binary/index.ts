export type { Codec } from './codec.js';
export { type Endian, type NumericArray, reverseEndianness } from './endian.js';
export { toExactDecimal } from './exact-decimal.js';
export type {
  BigIntOptions,
  Framing,
  FramingOptions,
  TextEncoding,
  TextOptions,
} from './framing.js';
export { decodeLeb128, encodeLeb128, type Leb128Arrays, type Leb128Type } from './leb128.js';
export type { BinaryReaderOptions } from './number-reader.js';
export type { BinaryWriterOptions } from './output.js';
export { BinaryReader } from './reader.js';
export { BinaryWriter } from './writer.js';
export { decodeZigzag, encodeZigzag } from './zigzag.js';
