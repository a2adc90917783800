// The stored formats of a lease: a JSON record of its holders and of what outlasts them.
//
// Format 1 is a lock's, with at most one holder. Format 2 lists the holders of a semaphore or a
// reader-writer lock. A release keeps the record, because deleting it would reset the version and so
// the fencing tokens.

import { LatchworkError } from '../core/errors.js';
import { EXCLUSIVE, isShare, type LeaseKind, type Share } from './admission.js';

export interface Holder extends Share {
  /** Random for each acquisition, so that one whose answer was lost can be recognised. */
  readonly id: string;
  /** The holder's name, for people to read. */
  readonly owner: string;
  /** The holder's time to live. Contenders use this value, so they need not be configured alike. */
  readonly ttl: number;
  /**
   * The version at which the holder acquired the lease, in digits. That version itself omits it.
   */
  readonly since?: string | undefined;
  /** Random for each renewal that changes the metadata, so that it is not applied twice. */
  readonly update?: string | undefined;
  /** In format 2, the version that the holder's last renewal replaced. It tells renewals apart. */
  readonly renewal?: string | undefined;
  /**
   * In format 2, a lower bound on the time from the holder's grant or last renewal to this write.
   * Without it, the writes of the other holders would make a dead holder look young.
   */
  readonly agedMs?: number | undefined;
}

/** The part of a lock's record that is carried from each holder to the next. */
export interface CarriedState<Metadata> {
  readonly metadata?: Metadata | undefined;
  /** The ids of the latest holders that were released by force, separated by spaces. */
  readonly revoked?: string | undefined;
  /**
   * The fencing tokens of the latest holders that changed the metadata as they released, separated
   * by spaces. Version 0.1.0 ignores this field, and may drop it.
   */
  readonly receipts?: string | undefined;
}

export interface LeaseRecord<Metadata> {
  readonly holders: readonly Holder[];
  readonly carried: CarriedState<Metadata>;
}

interface Stored<Metadata> extends CarriedState<Metadata> {
  readonly format?: unknown;
  readonly kind?: unknown;
  readonly holder?: Holder;
  readonly holders?: Holder[];
}

const LOCK_FORMAT = 1;
const SHARED_FORMAT = 2;
/** A record of format 2 can list many owners, so each is cut short. */
const MAX_LISTED_OWNER = 64;
const MAX_ENTRIES = 16;

/** Splits one of the lists in a `CarriedState`. */
export function entriesOf(list: string | undefined): string[] {
  return list === undefined ? [] : String(list).split(' ');
}

/** Adds to one of the lists in a `CarriedState`, which keeps only its latest entries. */
export function appendEntry(list: string | undefined, entry: string): string {
  return [...entriesOf(list), entry].slice(-MAX_ENTRIES).join(' ');
}

export function encodeRecord(kind: LeaseKind, { holders, carried }: LeaseRecord<unknown>): string {
  if (kind === 'lock') {
    const [holder] = holders.map(({ id, owner, ttl, since, update }) => ({
      id,
      owner,
      ttl,
      since,
      update,
    }));
    // A vacant record is matched by its text, so the fields have a fixed order.
    const { metadata, revoked, receipts } = carried;
    return JSON.stringify({ format: LOCK_FORMAT, holder, metadata, revoked, receipts });
  }
  const listed = holders.map(({ id, owner, ttl, since, weight, limit, renewal, agedMs }) => ({
    id,
    owner: owner.slice(0, MAX_LISTED_OWNER),
    ttl,
    since,
    weight,
    limit,
    renewal,
    agedMs,
  }));
  return JSON.stringify({ format: SHARED_FORMAT, kind, holders: listed });
}

function isHolder(holder: Partial<Holder> | null): boolean {
  return (
    typeof holder?.id === 'string' &&
    typeof holder.owner === 'string' &&
    Number.isFinite(holder.ttl) &&
    Number.isFinite(holder.agedMs ?? 0) &&
    /^\d+$/.test(holder.since ?? '0')
  );
}

function holdersIn({ format, holder, holders }: Stored<unknown>): Holder[] | undefined {
  if (format === SHARED_FORMAT)
    return Array.isArray(holders) && holders.every((each) => isHolder(each) && isShare(each))
      ? holders
      : undefined;
  if (holder === undefined) return [];
  return isHolder(holder) ? [{ ...holder, ...EXCLUSIVE }] : undefined;
}

export function decodeRecord<Metadata>(
  kind: LeaseKind,
  name: string,
  text: string,
): LeaseRecord<Metadata> {
  const refuse = (code: 'ERR_CORRUPT' | 'ERR_INCOMPATIBLE', why: string): Error =>
    new LatchworkError(code, `The stored value of ${JSON.stringify(name)} ${why}`);
  let stored: Stored<Metadata> | undefined;
  try {
    stored = JSON.parse(text);
  } catch {}
  if (typeof stored?.format !== 'number') throw refuse('ERR_CORRUPT', 'is not a lease');
  if (stored.format !== LOCK_FORMAT && stored.format !== SHARED_FORMAT)
    throw refuse('ERR_INCOMPATIBLE', `has format ${stored.format}, which is unknown`);
  const storedKind = stored.format === LOCK_FORMAT ? 'lock' : stored.kind;
  if (storedKind !== kind)
    throw refuse('ERR_INCOMPATIBLE', `belongs to a ${storedKind}, not to a ${kind}`);
  const holders = holdersIn(stored);
  if (holders === undefined) throw refuse('ERR_CORRUPT', 'is not a lease');
  const { metadata, revoked } = stored;
  // Version 0.1.0 opens a record whatever this field holds, so a malformed one is not an error.
  const receipts = typeof stored.receipts === 'string' ? stored.receipts : undefined;
  return { holders, carried: { metadata, revoked, receipts } };
}
