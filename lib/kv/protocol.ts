// Commands and their outcomes are stored, in the log and in snapshots. Cases and fields keep their order
// for good, and the member's format version covers them.

import type { Codec } from '../binary/codec.js';
import {
  bytes,
  count,
  flag,
  list,
  optional,
  record,
  text,
  union,
  type ValueOf,
} from '../net/schema.js';

export const MAX_KEY_BYTES = 4096;
export const MAX_VALUE_BYTES = 1024 * 1024;

/** Bytes as a string with a character for each. It takes less memory than an array, and keeps nothing else alive. */
const packed: Codec<string> = {
  write: (writer, value) => bytes.write(writer, Buffer.from(value, 'latin1')),
  read(reader) {
    const view = bytes.read(reader);
    return Buffer.from(view.buffer, view.byteOffset, view.length).toString('latin1');
  },
};

const int64: Codec<bigint> = {
  write: (writer, value) => void writer.writeSleb64(value),
  read: (reader) => reader.readSleb64(),
};

/** A key as the change of that revision left it. Without a value, it was deleted. */
export const itemCodec = record({ key: text, value: optional(packed), revision: count });

export const commandCodec = union({
  put: { key: text, value: packed },
  delete: { key: text },
  compareAndSet: { key: text, expected: optional(packed), value: optional(packed) },
  putIfRevision: { key: text, revision: count, value: packed },
  increment: { key: text, by: int64 },
});

export const queryCodec = union({
  get: { key: text },
  scan: { prefix: text, after: optional(text) },
  revision: {},
  /** Waits up to `waitMs` for a change. */
  watch: { prefix: text, after: count, waitMs: count },
});

export const outcomeCodec = union({
  failed: { code: text, message: text },
  verdict: { isDone: flag },
  integer: { value: int64 },
  /** For a watch, `revision` is how far it has looked. */
  items: { revision: count, items: list(itemCodec), hasMore: flag },
});

export type Item = ValueOf<typeof itemCodec>;
export type Command = ValueOf<typeof commandCodec>;
export type Query = ValueOf<typeof queryCodec>;
export type Outcome = ValueOf<typeof outcomeCodec>;
export type OutcomeOf<Type extends Outcome['type']> = Extract<Outcome, { type: Type }>;

/** About the memory that it takes. */
export function weightOf({ key, value }: Item): number {
  return 100 + key.length + (value?.length ?? 0);
}
