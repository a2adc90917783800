import { outOfRange, wrongType } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';

export interface Holder {
  /** Random for each acquisition, so that one whose answer was lost can be recognised. */
  readonly id: string;
  /** Who it is, for people. */
  readonly owner: string;
  /** The holder's own, so that contenders need not agree on it. */
  readonly ttl: number;
  /** The version at which it acquired, in digits. Absent in that version itself. */
  readonly since?: string | undefined;
}

/** What a store holds for a lease, as JSON. A release keeps the record, and so the version. */
export interface LeaseRecord<Metadata> {
  readonly holder?: Holder | undefined;
  readonly metadata?: Metadata | undefined;
}

const FORMAT = 1;
const MAX_RECORD_BYTES = 64 * 1024;

export function encodeRecord({ holder, metadata }: LeaseRecord<unknown>): string {
  let text: string;
  try {
    text = JSON.stringify({ format: FORMAT, holder, metadata });
  } catch {
    throw wrongType('metadata', 'something that JSON can hold', metadata);
  }
  // Measured without the holder, so that a record which was written can always be renewed.
  const bytes = Buffer.byteLength(JSON.stringify(metadata) ?? '');
  if (bytes > MAX_RECORD_BYTES)
    throw outOfRange("metadata's size as JSON", `at most ${MAX_RECORD_BYTES} bytes`, bytes);
  return text;
}

function isHolder(holder: Partial<Holder> | null): boolean {
  return (
    typeof holder?.id === 'string' &&
    typeof holder.owner === 'string' &&
    Number.isFinite(holder.ttl) &&
    /^\d+$/.test(holder.since ?? '0')
  );
}

export function decodeRecord<Metadata>(name: string, text: string): LeaseRecord<Metadata> {
  const what = `The stored value of ${JSON.stringify(name)}`;
  let record: (LeaseRecord<Metadata> & { format?: unknown }) | undefined;
  try {
    record = JSON.parse(text);
  } catch {}
  if (typeof record?.format === 'number' && record.format !== FORMAT) {
    throw new LatchworkError(
      'ERR_INCOMPATIBLE',
      `${what} has format ${record.format}, not ${FORMAT}`,
    );
  }
  if (record?.format === FORMAT && (record.holder === undefined || isHolder(record.holder)))
    return record;
  throw new LatchworkError('ERR_CORRUPT', `${what} is not a lease`);
}
