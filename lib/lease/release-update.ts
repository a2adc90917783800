// Changes a lease's metadata in the write that releases the lease.
//
// That write removes the holder, so a holder that got no reply could not tell its own release from
// a takeover. The write therefore leaves a receipt in the record: the holder's fencing token.

import type { Lease } from './lease.js';
import { applyUpdate, type MetadataUpdate } from './metadata.js';
import { appendEntry, type CarriedState, entriesOf } from './record.js';
import { findHolder } from './record-cache.js';

/** The change that one call of `release` makes to the metadata. */
export class ReleaseUpdate<Metadata> {
  /** Whether the lease had expired at the latest write, which therefore kept the stored metadata. */
  isTooLate = false;
  readonly #lease: Lease<Metadata>;
  readonly #update: MetadataUpdate<Metadata>;
  /** The result of calling the update on the record that the first write will probably replace. */
  #trial:
    | { readonly from: CarriedState<Metadata>; readonly to: CarriedState<Metadata> }
    | undefined;

  /** Throws for bad metadata, so that the caller can refuse it while the lease is still held. */
  constructor(lease: Lease<Metadata>, update: MetadataUpdate<Metadata>) {
    this.#lease = lease;
    if (typeof update !== 'function') {
      const { metadata } = applyUpdate(update, {});
      this.#update = () => metadata as Metadata;
      return;
    }
    this.#update = update;
    const { latest } = lease.grant.client;
    if (this.#hasExpired() || !latest || !findHolder(latest, lease.holder.id)) return;
    const from = latest.carried as CarriedState<Metadata>;
    this.#trial = { from, to: applyUpdate(update, from) };
  }

  /** Returns what the release must write in place of `stored`, and notes that it is being sent. */
  prepareWrite(stored: CarriedState<Metadata>): CarriedState<Metadata> {
    this.isTooLate = this.#hasExpired();
    if (this.isTooLate) return stored;
    const updated =
      this.#trial?.from === stored ? this.#trial.to : applyUpdate(this.#update, stored);
    const { grant, holder } = this.#lease;
    grant.isReleaseInDoubt = true;
    return { ...updated, receipts: appendEntry(stored.receipts, holder.since as string) };
  }

  #hasExpired(): boolean {
    const { client, expiresAt = -Infinity } = this.#lease.grant;
    return client.now() >= expiresAt;
  }
}

/** Whether `carried` shows that a release of `lease` has changed the metadata. */
export function hasReceipt({ holder }: Lease, carried: CarriedState<unknown> | undefined): boolean {
  return entriesOf(carried?.receipts).includes(holder.since as string);
}
