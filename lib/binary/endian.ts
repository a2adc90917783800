import { kernels } from '../backend/index.js';
import { checkChoice, wrongType } from '../core/arguments.js';
import { HOST_ENDIAN } from '../core/halves.js';
import { typedArrayName } from '../core/kinds.js';
import { viewBytes } from '../core/views.js';

/** The order of a number's bytes. */
export type Endian = 'little' | 'big';

/** Any typed array. */
export interface NumericArray extends ArrayBufferView {
  /** The size of one element in bytes. */
  readonly BYTES_PER_ELEMENT: number;
}

const ENDIANS: readonly Endian[] = ['little', 'big'];

export function checkEndian(endian: Endian | undefined): Endian {
  return endian === undefined ? 'little' : checkChoice('options.endian', endian, ENDIANS);
}

/** Checks a value that is assigned to an `endian` property, where undefined is not a default. */
export function checkAssignedEndian(endian: Endian): Endian {
  return checkChoice('endian', endian, ENDIANS);
}

export function elementBytes(name: string, values: NumericArray): Uint8Array {
  if (typedArrayName(values) === undefined) throw wrongType(name, 'a typed array', values);
  return viewBytes(name, values);
}

/** Converts elements of `width` bytes between the host's order and `endian`, in place. */
export function convertEndian(bytes: Uint8Array, width: number, endian: Endian): void {
  if (width > 1 && endian !== HOST_ENDIAN) kernels.reverseEndianness(bytes, width);
}

/** Reverses the bytes of every element in place, and returns `values`. */
export function reverseEndianness<T extends NumericArray>(values: T): T {
  const bytes = elementBytes('values', values);
  if (values.BYTES_PER_ELEMENT > 1) kernels.reverseEndianness(bytes, values.BYTES_PER_ELEMENT);
  return values;
}
