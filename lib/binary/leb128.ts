import { kernels } from '../backend/index.js';
import type { Leb128Array } from '../backend/kernels.js';
import { checkChoice, outOfRange, wrongType } from '../core/arguments.js';
import { typedArrayName } from '../core/kinds.js';
import { type ByteSource, copyOf, overlaps, partOf, viewBytes } from '../core/views.js';
import { badVarint } from './input-errors.js';

/** The array that each LEB128 type decodes to. */
export interface Leb128Arrays<Memory extends ArrayBufferLike = ArrayBufferLike> {
  /** The array for unsigned 32-bit values. */
  u32: Uint32Array<Memory>;
  /** The array for signed 32-bit values. */
  s32: Int32Array<Memory>;
  /** The array for unsigned 64-bit values. */
  u64: BigUint64Array<Memory>;
  /** The array for signed 64-bit values. */
  s64: BigInt64Array<Memory>;
}

/** The type of a LEB128 value: unsigned or signed, of 32 or 64 bits. */
export type Leb128Type = keyof Leb128Arrays;

const ARRAYS = { u32: Uint32Array, s32: Int32Array, u64: BigUint64Array, s64: BigInt64Array };
const TYPES = Object.keys(ARRAYS) as Leb128Type[];
/** Reading a constructor's `name` calls into the engine, which costs more than a short decode. */
const NAMES = {
  u32: 'Uint32Array',
  s32: 'Int32Array',
  u64: 'BigUint64Array',
  s64: 'BigInt64Array',
};
const ARRAY_NAMES: readonly unknown[] = Object.values(NAMES);

export function checkLeb128Type(type: Leb128Type): void {
  checkChoice('type', type, TYPES);
}

export function newLeb128Array<T extends Leb128Type>(
  type: T,
  length: number,
): Leb128Arrays<ArrayBuffer>[T] {
  return new ARRAYS[type](length) as Leb128Arrays<ArrayBuffer>[T];
}

/** Fills `values` from `start`, and returns the offset after them. */
export function decodeInto(bytes: Uint8Array, start: number, values: Leb128Array): number {
  const end = kernels.decodeLeb128(bytes, start, values);
  if (end < 0) throw badVarint(bytes, -1 - end, bitsOf(values));
  return end;
}

function bitsOf(values: Leb128Array): 32 | 64 {
  return values.BYTES_PER_ELEMENT === 4 ? 32 : 64;
}

export function measure(values: Leb128Array): number {
  if (!ARRAY_NAMES.includes(typedArrayName(values))) {
    throw wrongType('values', `one of ${ARRAY_NAMES.join(', ')}`, values);
  }
  return kernels.measureLeb128(values);
}

/** Fills `bytes`, whose length `measure` gave. */
export function encodeInto(values: Leb128Array, bytes: Uint8Array): void {
  if (kernels.encodeLeb128(values, bytes) !== bytes.length) {
    throw new TypeError('values must not change while they are encoded');
  }
}

/**
 * Encodes every element as LEB128, signed if the array's type is. The result has its own buffer,
 * or is the part of `into` that was filled. If `into` is too short, that is a `RangeError`.
 *
 * @example encodeLeb128(Uint32Array.of(1, 300)) // 01 ac 02
 */
export function encodeLeb128(values: Leb128Arrays[Leb128Type]): Uint8Array<ArrayBuffer>;
export function encodeLeb128(values: Leb128Arrays[Leb128Type], into?: ByteSource): Uint8Array;
export function encodeLeb128(values: Leb128Array, into?: ByteSource): Uint8Array {
  const length = measure(values);
  if (into !== undefined) {
    const room = viewBytes('into', into);
    if (room.length < length)
      throw outOfRange('into.byteLength', `at least ${length}`, room.length);
    const bytes = partOf(room, 0, length);
    encodeInto(overlaps(values, bytes) ? values.slice() : values, bytes);
    return bytes;
  }
  // Every byte is overwritten, so a large result need not be zeroed first.
  const bytes =
    length < 4096 ? new Uint8Array(length) : new Uint8Array(Buffer.allocUnsafeSlow(length).buffer);
  encodeInto(values, bytes);
  return bytes;
}

/**
 * Decodes all of `bytes` as LEB128 values. With `into`, returns the part of it that was filled, and
 * throws `RangeError` if it is too short. Bad input is `ERR_TRUNCATED` or `ERR_OVERFLOW` with the
 * value's `offset`; the content of `into` is then unspecified.
 */
export function decodeLeb128<T extends Leb128Type>(
  bytes: ByteSource,
  type: T,
): Leb128Arrays<ArrayBuffer>[T];
export function decodeLeb128<T extends Leb128Type>(
  bytes: ByteSource,
  type: T,
  into?: Leb128Arrays[T],
): Leb128Arrays[T];
export function decodeLeb128<T extends Leb128Type>(
  bytes: ByteSource,
  type: T,
  into?: Leb128Arrays[T],
): Leb128Arrays[T] {
  let input = viewBytes('bytes', bytes);
  checkLeb128Type(type);
  const count = kernels.countLeb128(input);
  let values: Leb128Arrays[T];
  if (into === undefined) {
    values = newLeb128Array(type, count);
  } else {
    const name = NAMES[type];
    if (typedArrayName(into) !== name) throw wrongType('into', `a ${name}`, into);
    if (into.length < count) throw outOfRange('into.length', `at least ${count}`, into.length);
    if (overlaps(input, into)) input = copyOf(input, 0, input.length);
    values = into.length === count ? into : (into.subarray(0, count) as Leb128Arrays[T]);
  }
  const end = decodeInto(input, 0, values);
  if (end < input.length) throw badVarint(input, end, bitsOf(values));
  return values;
}
