// The value that an acquisition or a renewal returns, with the holder's own view of its expiry.

import { copyMetadata } from './metadata.js';
import type { Holder } from './record.js';
import type { RecordClient } from './record-client.js';

/** The state that an acquisition and all of its renewals share. */
export interface Grant {
  readonly client: RecordClient<unknown>;
  isReleased: boolean;
  /** When the latest renewal expires, on the holder's clock. A release does not change it. */
  expiresAt?: number | undefined;
  /** Whether a release with new metadata has been sent, and no caller has been told its outcome. */
  isReleaseInDoubt?: boolean | undefined;
  /** Resolves once the holder's ticket has left the queue, if that took a request of its own. */
  ticketRemoval?: Promise<void> | undefined;
}

/** A lease as it was granted or renewed. Each renewal returns a new `Lease`. */
export class Lease<Metadata = unknown> {
  /** The fencing token: a version higher than that of every earlier grant or renewal. */
  readonly version: bigint;
  /** A copy of the metadata that was stored with the lease. */
  readonly metadata: Metadata | undefined;
  /** @internal */
  readonly holder: Holder;
  /** @internal For how long the lease is valid, counted from when it was requested. */
  readonly validityMs: number;
  /** This is a private field, so that logging a lease does not print its store. */
  readonly #grant: Grant;
  readonly #deadline: number;

  /**
   * @internal `sentAt` is a time from before the write was sent. A contender counts the time to
   * live from when it sees the write, which cannot be earlier. So the holder always gives the lease
   * up before a contender takes it, as long as their clocks' rates differ by no more than
   * `maxDrift`.
   */
  constructor(
    grant: Grant,
    version: bigint,
    holder: Holder,
    metadata: Metadata | undefined,
    sentAt: number,
  ) {
    this.version = version;
    this.metadata = copyMetadata(metadata);
    this.holder = { ...holder, since: holder.since ?? String(version) };
    this.#grant = grant;
    this.validityMs = holder.ttl * (1 - grant.client.settings.maxDrift);
    this.#deadline = sentAt + this.validityMs;
    grant.expiresAt = Math.max(grant.expiresAt ?? -Infinity, this.#deadline);
  }

  /** @internal */
  get grant(): Grant {
    return this.#grant;
  }

  /**
   * For how many more milliseconds the lease is valid. It is counted from before the request was
   * sent, and shortened by `maxDrift`.
   */
  get remainingMs(): number {
    const { isReleased, client } = this.grant;
    return isReleased ? 0 : Math.max(0, this.#deadline - client.settings.clock.now());
  }

  /**
   * Whether the lease has neither expired nor been released. It reads the clock, so it is right
   * after a pause too. It does not know of a forced release.
   */
  get isValid(): boolean {
    return this.remainingMs > 0;
  }
}
