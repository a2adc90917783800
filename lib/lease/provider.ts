// The low-level interface to one lease, on which the election is built.

import { checkBoolean, wrongType } from '../core/arguments.js';
import { timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { acquireLease, tryAcquireLease } from './acquire.js';
import type { AcquireRequest } from './acquire-attempt.js';
import { EXCLUSIVE } from './admission.js';
import { LeaseGuard } from './guard.js';
import { releaseLease, renewLease, revokeHolder } from './holder-writes.js';
import { Lease } from './lease.js';
import { copyMetadata, type MetadataUpdate } from './metadata.js';
import { checkLeaseOptions, type LeaseOptions } from './options.js';
import { pause } from './pause.js';
import type { ObservedRecord } from './record-cache.js';
import { RecordClient } from './record-client.js';
import { backOff, MAX_WAIT_MS, RecordPoller } from './record-poller.js';
import { isUnavailable, type LeaseStore } from './store.js';

/** Options for acquiring a lease through a `LeaseProvider`. */
export interface AcquireOptions<Metadata> extends WaitOptions {
  /** Stored with the lease as JSON, of up to 64 KiB. By default the stored metadata stays. */
  metadata?: MetadataUpdate<Metadata> | undefined;
}

/** Options for `LeaseProvider#renew`. */
export interface RenewOptions<Metadata> extends AcquireOptions<Metadata> {
  /** If the lease has expired or been lost, acquires it again unless somebody has it. Default false. */
  reacquire?: boolean | undefined;
}

/** Options for `LeaseProvider#release`. */
export interface ReleaseOptions<Metadata> extends WaitOptions {
  /**
   * Stored as JSON, of up to 64 KiB, in the same write that releases the lease. By default the
   * stored metadata stays.
   */
  metadata?: MetadataUpdate<Metadata> | undefined;
}

/** The state of a lease as it was read from the store. */
export interface LeaseState<Metadata> {
  /** The record's version, which every write raises. It is 0n for a name that was never written. */
  readonly version: bigint;
  /**
   * The current holder, or undefined if the lease is free or is known to have expired. The token is
   * that of the acquisition, and renewals do not change it.
   */
  readonly holder: { readonly owner: string; readonly fencingToken: bigint } | undefined;
  /** The metadata that the latest holder stored. It outlasts a release. */
  readonly metadata: Metadata | undefined;
}

function stateOf<Metadata>(
  { version, holders: [holder], carried }: ObservedRecord<Metadata>,
  now: number,
): LeaseState<Metadata> {
  return {
    version: version as bigint,
    holder:
      holder?.expiresAt > now
        ? { owner: holder.owner, fencingToken: BigInt(holder.since) }
        : undefined,
    // The record is kept for the next write, so the caller gets a copy.
    metadata: copyMetadata(carried.metadata),
  };
}

function requestOf<Metadata>(options?: AcquireOptions<Metadata>): AcquireRequest<Metadata> {
  return { share: EXCLUSIVE, metadata: options?.metadata, isGuarded: false };
}

/**
 * Acquires, renews and releases one named lease in a store. Every successful write raises the
 * version. A call that cannot reach the store rejects with `ERR_UNAVAILABLE`, except `acquire` and
 * `observe`, which keep trying.
 */
export class LeaseProvider<Metadata = unknown> {
  readonly #client: RecordClient<Metadata>;

  /** Creates a provider for the lease called `name`: text of 1 to 512 bytes without a NUL. */
  constructor(store: LeaseStore, name: string, options: LeaseOptions = {}) {
    this.#client = new RecordClient('lock', store, name, checkLeaseOptions(options));
  }

  /** The name of the lease in its store. */
  get name(): string {
    return this.#client.name;
  }

  /** Reads the lease's current holder, version and metadata from the store. */
  async read(options?: WaitOptions): Promise<LeaseState<Metadata>> {
    const client = this.#client;
    const observed = await client.withinLimits(options, (signal) => client.read(signal));
    return stateOf(observed, client.now());
  }

  /**
   * Yields the lease's state now, and again whenever the holder has changed. Quick changes may be
   * missed.
   */
  async *observe(
    options?: Pick<WaitOptions, 'signal'>,
  ): AsyncGenerator<LeaseState<Metadata>, void> {
    timeoutOf(options);
    const client = this.#client;
    const signal = options?.signal;
    const poller = new RecordPoller();
    let last: LeaseState<Metadata> | undefined;
    for (let round = 0; ; round++) {
      const observed = await client.read(signal).catch((error) => {
        if (!isUnavailable(error)) throw error;
      });
      if (!observed) {
        await backOff(client, round, signal);
        continue;
      }
      const state = stateOf(observed, client.now());
      if (last === undefined || state.holder?.fencingToken !== last.holder?.fencingToken) {
        last = state;
        round = 0;
        yield state;
      }
      const expiresInMs = state.holder ? observed.holders[0].expiresAt - client.now() : Infinity;
      const ms = Math.max(0, Math.min(expiresInMs, client.settings.ttl, MAX_WAIT_MS));
      await pause(client.settings.clock, ms, signal, (inner) =>
        poller.awaitChange(client, observed, round, inner),
      );
    }
  }

  /**
   * Tries once to acquire the lease. Resolves with undefined if another holder has it, or if others
   * are waiting for it.
   */
  tryAcquire(options?: AcquireOptions<Metadata>): Promise<Lease<Metadata> | undefined> {
    return tryAcquireLease(this.#client, requestOf(options), options);
  }

  /**
   * Waits until the lease is released or expires, and acquires it. A timeout of 0 tries once.
   * Waiters are served in order of arrival.
   */
  acquire(options?: AcquireOptions<Metadata>): Promise<Lease<Metadata>> {
    return acquireLease(this.#client, requestOf(options), options);
  }

  /**
   * Renews `lease`, and resolves with a new `Lease` that has a whole time to live. Resolves with
   * undefined if `lease` has expired or been lost.
   */
  async renew(
    lease: Lease<Metadata>,
    options?: RenewOptions<Metadata>,
  ): Promise<Lease<Metadata> | undefined> {
    this.#checkOwn(lease);
    const reacquires = checkBoolean('options.reacquire', options?.reacquire ?? false);
    const renewed = await renewLease(this.#client, lease, options, reacquires);
    return renewed === undefined && reacquires ? this.tryAcquire(options) : renewed;
  }

  /**
   * Renews `lease` if that is possible, and otherwise tries once to acquire. Resolves with
   * undefined if another holder has the lease.
   */
  acquireOrRenew(
    lease: Lease<Metadata> | undefined,
    options?: AcquireOptions<Metadata>,
  ): Promise<Lease<Metadata> | undefined> {
    return lease === undefined
      ? this.tryAcquire(options)
      : this.renew(lease, { ...options, reacquire: true });
  }

  /**
   * Releases `lease`, which may also be the guard that `hold` returned. Resolves with false if it
   * was no longer held. A newer holder is never disturbed.
   *
   * New metadata is stored only if the lease has neither expired nor been lost. Bad metadata
   * rejects and leaves the lease held. After `ERR_UNAVAILABLE`, repeat the call: the metadata
   * changes at most once.
   *
   * @example
   * await provider.release(lease, { metadata: { lastExportedId } });
   */
  async release(
    lease: Lease<Metadata> | LeaseGuard,
    options?: ReleaseOptions<Metadata>,
  ): Promise<boolean> {
    const isGuard = lease instanceof LeaseGuard;
    this.#checkOwn(isGuard ? lease.lease : lease);
    const outcome = isGuard
      ? lease.releaseWith(options)
      : releaseLease(this.#client, lease, options);
    return (await outcome) === 'released';
  }

  /**
   * Takes the lease from whoever has it, and resolves with whether anybody did. It is meant for
   * operators. The holder finds out only at its next renewal, so until then two holders may both
   * believe that they have the lease.
   */
  forceRelease(options?: WaitOptions): Promise<boolean> {
    const client = this.#client;
    return client.withinLimits(options, async (signal) => {
      const [holder] = (await client.read(signal)).holders;
      return holder !== undefined && (await revokeHolder(client, holder.id, signal)) !== 'gone';
    });
  }

  /** Renews `lease` in the background until the guard is released. Do not also renew it yourself. */
  hold(lease: Lease<Metadata>): LeaseGuard {
    this.#checkOwn(lease);
    // A subclass may have replaced `renew`.
    return new LeaseGuard(this.#client as RecordClient, lease, (current, options) =>
      this.renew(current as Lease<Metadata>, options),
    );
  }

  #checkOwn(lease: unknown): void {
    if (!(lease instanceof Lease)) throw wrongType('lease', 'a Lease', lease);
    const { store, name, kind } = lease.grant.client;
    if (store !== this.#client.store || name !== this.name || kind !== 'lock')
      throw new RangeError(
        `lease must be from this store object, and for ${JSON.stringify(this.name)}`,
      );
  }
}
