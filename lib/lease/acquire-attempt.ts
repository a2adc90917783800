// One call's claim to a lease: its ticket, and the writes that make it a holder.

import { builtins } from '../core/builtins.js';
import { admits, type Share } from './admission.js';
import { Lease } from './lease.js';
import { applyUpdate, type MetadataUpdate } from './metadata.js';
import type { Ticket } from './queue/contract.js';
import { encodeRequest } from './queue/turns.js';
import { encodeRecord, type Holder } from './record.js';
import { findHolder, type ObservedRecord, otherHolders } from './record-cache.js';
import type { RecordClient } from './record-client.js';
import { unavailable } from './store.js';

/** What a caller asks for. */
export interface AcquireRequest<Metadata = unknown> {
  readonly share: Share;
  readonly metadata?: MetadataUpdate<Metadata> | undefined;
  /**
   * Whether a guard will renew the lease. Only such a lease can be handed over by the previous
   * holder, because it then has less than a whole time to live, and cannot change the metadata.
   */
  readonly isGuarded: boolean;
}

const MAX_SLOW_GRANTS = 3;
/** A lease that is handed over after a longer part of its time to live is written again first. */
const MAX_HAND_OVER_WAIT = 1 / 5;

/**
 * One call's tries to acquire a lease. Its ticket and all of its writes have the same id, so a try
 * can recognise a hand-over, or an earlier write whose reply was lost.
 */
export class AcquireAttempt<Metadata = unknown> {
  readonly id: string;
  readonly client: RecordClient<Metadata>;
  /** When the ticket was first sent to the queue. */
  joinedAt: number | undefined;
  /** When the first write was sent, which may have made this attempt a holder. */
  firstWrittenAt: number | undefined;
  /** Whether the caller has given up, so that nothing more may be written. */
  isWithdrawn = false;
  readonly #request: AcquireRequest<Metadata>;
  readonly #holder: Holder;
  #slowGrants = 0;

  constructor(client: RecordClient<Metadata>, request: AcquireRequest<Metadata>) {
    const { owner, ttl } = client.settings;
    this.id = `${client.queue.address}.${builtins.crypto.randomUUID()}`;
    this.client = client;
    this.#request = request;
    this.#holder = { id: this.id, owner, ttl, ...request.share };
  }

  ticket(): Ticket {
    const request = encodeRequest({ ...this.#holder, takesHandOver: this.#request.isGuarded });
    return { id: this.id, ttl: this.#holder.ttl, request };
  }

  /**
   * Returns a record that the store probably has and that has room, so that an acquisition without
   * contention takes one request. A record without holders is matched by its text, and so the guess
   * is still right after other processes have held the lease.
   */
  guess(): ObservedRecord<Metadata> | undefined {
    const { kind, queue, latest } = this.client;
    if (!queue.isAtomic || this.firstWrittenAt !== undefined) return undefined;
    // A function that updates the metadata must see only what is really stored.
    if (this.#request.metadata !== undefined) return undefined;
    if (latest?.first) return undefined;
    if (latest?.holders.length) return this.hasRoomIn(latest) ? latest : undefined;
    const vacant = { holders: [], carried: latest?.carried ?? {} };
    return { ...vacant, version: encodeRecord(kind, vacant) };
  }

  hasRoomIn(observed: ObservedRecord): boolean {
    return admits(otherHolders(observed, this.id, this.client.now()), this.#holder);
  }

  /**
   * Returns whether the holders in the way have missed a renewal, and may have expired already
   * without the store's coarse clock showing it.
   */
  mayHaveRoomIn({ holders, slackMs = 0 }: ObservedRecord): boolean {
    const now = this.client.now();
    const live = holders.filter(
      ({ expiresAt, ttl }) => expiresAt - now > Math.min(slackMs, ttl / 2),
    );
    return admits(live, this.#holder);
  }

  /**
   * Returns the lease that the record gave this attempt at `version`, unless too little of it is
   * left. Either another process wrote it after reading the ticket, or the attempt did itself and
   * lost the reply. So the time counts from the earlier of the joining and the first write.
   */
  acceptHandOver(version: bigint): Lease<Metadata> | undefined {
    const { joinedAt, firstWrittenAt = Infinity, client } = this;
    if (joinedAt === undefined || !this.#request.isGuarded) return undefined;
    const start = Math.min(joinedAt, firstWrittenAt);
    if (client.now() - start > this.#holder.ttl * MAX_HAND_OVER_WAIT) return undefined;
    const grant = { client, isReleased: false };
    return new Lease<Metadata>(grant, version, this.#holder, undefined, start);
  }

  /** Writes this attempt as a holder. Resolves with undefined if the record must be read again. */
  async claim(observed: ObservedRecord<Metadata>): Promise<Lease<Metadata> | undefined> {
    const { client, id } = this;
    // If the record names this attempt already, writing again gives a lease whose age is known.
    const isHolder = findHolder(observed, id) !== undefined;
    const carried = isHolder
      ? observed.carried
      : applyUpdate(this.#request.metadata, observed.carried);
    if (this.isWithdrawn) return undefined;
    const sentAt = client.now();
    const record = { holders: [...otherHolders(observed, id, sentAt), this.#holder], carried };
    this.firstWrittenAt ??= sentAt;
    // No signal cancels the write, because a caller that gives up must learn its outcome to undo it.
    const version = await (isHolder
      ? client.writeRecord(observed, record, undefined)
      : client.commitTurn(
          observed,
          record,
          { action: observed.first?.id === id ? 'claim' : 'none', isAcquisition: true },
          undefined,
        ));
    if (version === undefined) return undefined;
    const grant = { client, isReleased: false };
    const lease = new Lease(grant, version, this.#holder, carried.metadata, sentAt);
    if (lease.isValid) return lease;
    if (++this.#slowGrants % MAX_SLOW_GRANTS === 0)
      throw unavailable('The lease store', 'it answers more slowly than the time to live');
    return undefined;
  }
}
