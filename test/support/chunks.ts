import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { LatchworkError } from 'latchwork';
import { temporaryFolder } from './folders.js';

/** Every way of cutting `bytes` in two, and then into single bytes. */
export function everySplit(bytes) {
  const inTwo = Array.from({ length: bytes.length + 1 }, (_, at) => [
    bytes.subarray(0, at),
    bytes.subarray(at),
  ]);
  return [...inTwo, Array.from(bytes, (byte) => Uint8Array.of(byte))];
}

export function inChunksOf(size, bytes) {
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
    bytes.subarray(index * size, (index + 1) * size),
  );
}

/** What `iterable` gives, followed by its error's code and offset if it fails. */
export async function collect(iterable) {
  const items = [];
  try {
    for await (const item of iterable) items.push(item);
  } catch (error) {
    if (!(error instanceof LatchworkError)) throw error;
    items.push({ code: error.code, offset: error.offset });
  }
  return items;
}

export function fileWith(content, name = 'file') {
  const path = join(temporaryFolder(), name);
  writeFileSync(path, content);
  return path;
}

/** `bytes` with a few of them changed, dropped or added, and perhaps cut short. */
export function mutationOf(bytes) {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff));
  const edit = fc.tuple(fc.nat(bytes.length), fc.nat(1), fc.array(byte, { maxLength: 2 }));
  return fc
    .tuple(fc.array(edit, { minLength: 1, maxLength: 3 }), fc.nat(4 * bytes.length))
    .map(([edits, length]) => {
      const mutated = [...bytes];
      for (const [at, removed, added] of edits) mutated.splice(at, removed, ...added);
      return Uint8Array.from(mutated.slice(0, length));
    });
}
