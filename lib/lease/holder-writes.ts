// Renews and releases a lease. Each write first tries the record that this process last saw, which
// usually spares a read.

import { builtins } from '../core/builtins.js';
import type { WaitOptions } from '../core/wait-options.js';
import { publish } from './diagnostics.js';
import { Lease } from './lease.js';
import { applyUpdate, type MetadataUpdate } from './metadata.js';
import { leaveAndPassTurn } from './queue/turns.js';
import { appendEntry, type CarriedState, entriesOf, type Holder } from './record.js';
import { findHolder, type ObservedRecord, otherHolders } from './record-cache.js';
import type { RecordClient } from './record-client.js';
import { hasReceipt, ReleaseUpdate } from './release-update.js';

/**
 * How a release ended. 'revoked' means that the lease had been released by force. 'gone' means that
 * the holder was no longer in the record, perhaps because this very release succeeded and its reply
 * was lost. 'expired' means that the holder was removed, but too late to store its new metadata.
 */
export type ReleaseOutcome = 'released' | 'revoked' | 'gone' | 'expired';

/** The options of a holder's write. */
export interface WriteOptions<Metadata> extends WaitOptions {
  metadata?: MetadataUpdate<Metadata> | undefined;
}

/** Returns what the record keeps for the next holder, given what it holds now. */
type Carry<Metadata> = (stored: CarriedState<Metadata>) => CarriedState<Metadata>;

function tokenOf({ since }: Holder): bigint {
  return BigInt(since as string);
}

/** Keeps the holders of one process from failing each other's writes. */
function inTurn<T>(
  client: RecordClient,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  return client.kind === 'lock' ? work() : client.cache.writers.run(work, { signal });
}

function latestWith<Metadata>(
  client: RecordClient<Metadata>,
  id: string,
): ObservedRecord<Metadata> | undefined {
  const { latest } = client;
  return findHolder(latest, id) && latest;
}

/**
 * Removes the holder `id` from the record, and passes the turn on. The compare-and-set ensures that
 * a newer holder is never removed.
 */
export function releaseHolder<Metadata>(
  client: RecordClient<Metadata>,
  id: string,
  signal: AbortSignal | undefined,
  carry?: Carry<Metadata>,
): Promise<ReleaseOutcome> {
  return inTurn(client, signal, async () => {
    for (let guess = latestWith(client, id); ; guess = undefined) {
      const observed =
        guess ?? (await (client.queue.isAtomic ? client.visit(signal) : client.read(signal)));
      if (!findHolder(observed, id))
        return entriesOf(observed.carried.revoked).includes(id) ? 'revoked' : 'gone';
      const carried = carry?.(observed.carried) ?? observed.carried;
      if (await leaveAndPassTurn(client, observed, id, carried, signal)) return 'released';
    }
  });
}

/** Removes another process's holder, and notes in the record that this was done by force. */
export function revokeHolder<Metadata>(
  client: RecordClient<Metadata>,
  id: string,
  signal: AbortSignal,
): Promise<ReleaseOutcome> {
  return releaseHolder(client, id, signal, (stored) => ({
    ...stored,
    revoked: appendEntry(stored.revoked, id),
  }));
}

/** Ends `lease` for its holder at once, and then removes the holder from the record. */
async function endLease<Metadata>(
  client: RecordClient<Metadata>,
  { grant, holder }: Lease<Metadata>,
  signal: AbortSignal,
  carry?: Carry<Metadata>,
): Promise<ReleaseOutcome> {
  if (!grant.isReleased) publish('release', client, { fencingToken: tokenOf(holder) });
  grant.isReleased = true;
  // The process may exit after the release, and a ticket that it left behind would delay others.
  if (grant.ticketRemoval) await grant.ticketRemoval;
  return releaseHolder(client, holder.id, signal, carry);
}

/**
 * Releases `lease`, with new metadata if the options have any. Bad options end nothing. `onEnd` is
 * called as the lease ends for its holder.
 */
export async function releaseLease<Metadata>(
  client: RecordClient<Metadata>,
  lease: Lease<Metadata>,
  options: WriteOptions<Metadata> | undefined,
  onEnd?: () => void,
): Promise<ReleaseOutcome> {
  let update: ReleaseUpdate<Metadata> | undefined;
  const release = (signal: AbortSignal): Promise<ReleaseOutcome> => {
    const metadata = options?.metadata;
    if (metadata !== undefined) update = new ReleaseUpdate(lease, metadata);
    onEnd?.();
    return endLease(client, lease, signal, update?.prepareWrite.bind(update));
  };
  const outcome = await client.withinLimits(options, release, true);
  if (update === undefined) return outcome;

  // The doubt is settled only here, because an abort can still reject a release that has finished.
  const wasInDoubt = lease.grant.isReleaseInDoubt;
  lease.grant.isReleaseInDoubt = false;
  if (outcome === 'released') return update.isTooLate ? 'expired' : outcome;
  return wasInDoubt && hasReceipt(lease, client.latest?.carried) ? 'released' : outcome;
}

function renewHolder<Metadata>(
  client: RecordClient<Metadata>,
  lease: Lease<Metadata>,
  update: MetadataUpdate<Metadata> | undefined,
  evenIfExpired: boolean,
  signal: AbortSignal,
): Promise<Lease<Metadata> | undefined> {
  const { id } = lease.holder;
  const updateId = update === undefined ? undefined : builtins.crypto.randomUUID();
  const mayRenew = (): boolean => lease.isValid || (evenIfExpired && !lease.grant.isReleased);
  return inTurn(client, signal, async () => {
    for (let guess = latestWith(client, id); mayRenew(); guess = undefined) {
      // After a conflict the lease may still be this holder's: another holder may have written, or
      // an earlier renewal may have succeeded without its reply arriving.
      const observed = guess ?? (await client.read(signal));
      const stored = findHolder(observed, id);
      if (stored === undefined || !mayRenew()) break;
      const carried =
        stored.update === updateId ? observed.carried : applyUpdate(update, observed.carried);
      const holder = { ...lease.holder, update: updateId, renewal: String(observed.version) };
      const sentAt = client.now();
      const holders = [...otherHolders(observed, id, sentAt), holder];
      const version = await client.writeRecord(observed, { holders, carried }, signal);
      if (version === undefined) continue;
      const next = new Lease(lease.grant, version, holder, carried.metadata, sentAt);
      return next.isValid ? next : undefined;
    }
    return undefined;
  });
}

/**
 * Writes the holder again, which restarts its time to live. Resolves with undefined if the lease is
 * lost.
 */
export async function renewLease<Metadata>(
  client: RecordClient<Metadata>,
  lease: Lease<Metadata>,
  options: WriteOptions<Metadata> | undefined,
  evenIfExpired = false,
): Promise<Lease<Metadata> | undefined> {
  const start = client.now();
  const report = (error?: unknown): void => {
    const fencingToken = tokenOf(lease.holder);
    publish('renew', client, { fencingToken, durationMs: client.now() - start, error });
  };
  try {
    const renewed = await client.withinLimits(options, (signal) =>
      renewHolder(client, lease, options?.metadata, evenIfExpired, signal),
    );
    if (renewed) report();
    return renewed;
  } catch (error) {
    if (!options?.signal?.aborted) report(error);
    throw error;
  }
}
