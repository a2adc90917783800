import type { Codec } from '../binary/codec.js';
import type { NumericArray } from '../binary/endian.js';
import type { BigIntOptions, FramingOptions, TextOptions } from '../binary/framing.js';
import type { Leb128Arrays, Leb128Type } from '../binary/leb128.js';
import type { ByteSource } from '../core/views.js';
import { StreamWriter } from './stream-writer.js';

/**
 * A `BinaryWriter` over a file or a stream. Each call encodes its value at once, and resolves when
 * the destination is ready for more. Nothing is certain to have left until `flush` or `close`.
 *
 * @example
 * await using writer = new AsyncBinaryWriter('names.bin');
 * for (const name of names) await writer.writeString(name);
 */
export class AsyncBinaryWriter extends StreamWriter {
  writeUint8(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeUint8(value));
  }

  writeInt8(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeInt8(value));
  }

  writeUint16(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeUint16(value));
  }

  writeInt16(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeInt16(value));
  }

  writeUint32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeUint32(value));
  }

  writeInt32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeInt32(value));
  }

  writeUint64(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeUint64(value));
  }

  writeInt64(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeInt64(value));
  }

  writeFloat32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeFloat32(value));
  }

  writeFloat64(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeFloat64(value));
  }

  writeBoolean(value: boolean): Promise<void> {
    return this.writeMany((writer) => writer.writeBoolean(value));
  }

  writeUleb32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeUleb32(value));
  }

  writeSleb32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeSleb32(value));
  }

  writeUleb64(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeUleb64(value));
  }

  writeSleb64(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeSleb64(value));
  }

  writeUlebBigInt(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeUlebBigInt(value));
  }

  writeSlebBigInt(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeSlebBigInt(value));
  }

  writeZigzag32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeZigzag32(value));
  }

  writeZigzag64(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeZigzag64(value));
  }

  writeVlq32(value: number): Promise<void> {
    return this.writeMany((writer) => writer.writeVlq32(value));
  }

  writeVlq64(value: bigint): Promise<void> {
    return this.writeMany((writer) => writer.writeVlq64(value));
  }

  writeDecimal(value: string): Promise<void> {
    return this.writeMany((writer) => writer.writeDecimal(value));
  }

  writeBytes(value: ByteSource): Promise<void> {
    return this.writeMany((writer) => writer.writeBytes(value));
  }

  writeArray(value: NumericArray): Promise<void> {
    return this.writeMany((writer) => writer.writeArray(value));
  }

  writeLeb128Array(value: Leb128Arrays[Leb128Type]): Promise<void> {
    return this.writeMany((writer) => writer.writeLeb128Array(value));
  }

  writeFramedBytes(value: ByteSource, options?: FramingOptions): Promise<void> {
    return this.writeMany((writer) => writer.writeFramedBytes(value, options));
  }

  writeString(value: string, options?: TextOptions): Promise<void> {
    return this.writeMany((writer) => writer.writeString(value, options));
  }

  writeNumberText(value: number | bigint, options?: TextOptions): Promise<void> {
    return this.writeMany((writer) => writer.writeNumberText(value, options));
  }

  writeBigInt(value: bigint, options?: BigIntOptions): Promise<void> {
    return this.writeMany((writer) => writer.writeBigInt(value, options));
  }

  write<T>(codec: Pick<Codec<T>, 'write'>, value: T): Promise<void> {
    return this.writeMany((writer) => writer.write(codec, value));
  }
}
