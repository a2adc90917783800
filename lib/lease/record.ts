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
  /** Random for each renewal that changes the metadata, so that it is not applied twice. */
  readonly update?: string | undefined;
}

/** What each holder hands on to the next. */
export interface Legacy<Metadata> {
  readonly metadata?: Metadata | undefined;
  /** The ids of the last holders that were released by force, between spaces. */
  readonly revoked?: string | undefined;
}

/** What a store holds for a lease, as JSON. A release keeps the record, and so the version. */
interface LeaseRecord<Metadata> extends Legacy<Metadata> {
  readonly holder?: Holder | undefined;
}

const FORMAT = 1;

export function encodeRecord(holder: Holder | undefined, legacy: Legacy<unknown>): string {
  return JSON.stringify({ format: FORMAT, holder, ...legacy });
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
