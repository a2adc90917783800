// Keeps a lease alive in the background, and reports its loss.

/// <reference lib="esnext.disposable" preserve="true" />

import type { Clock } from '../core/clock.js';
import { LatchworkError } from '../core/errors.js';
import type { WaitOptions } from '../core/wait-options.js';
import { publish } from './diagnostics.js';
import {
  type ReleaseOutcome,
  releaseLease,
  renewLease,
  type WriteOptions,
} from './holder-writes.js';
import type { Lease } from './lease.js';
import type { RecordClient } from './record-client.js';

type Renew = (lease: Lease, options: WaitOptions) => Promise<Lease | undefined>;

const MAX_RELEASE_MS = 5000;

/**
 * The hold on a lease. It renews the lease three times in each time to live, and does not keep the
 * process alive.
 */
export class LeaseGuard {
  /**
   * A number that is higher than that of every earlier holder. Pass it with every write to the
   * guarded resource, which must refuse a token lower than one that it has seen.
   */
  readonly fencingToken: bigint;
  readonly #client: RecordClient;
  readonly #renewLease: Renew;
  readonly #clock: Clock;
  readonly #lost = new AbortController();
  /** Cancels a renewal in flight when the lease ends. Most guards never renew, and make none. */
  #renewals: AbortController | undefined;
  #hasEnded = false;
  #lease: Lease;
  #cancelRenewal = (): void => {};
  #cancelExpiry = (): void => {};
  #lastFailure: unknown;
  #released: Promise<void> | undefined;

  /** @internal */
  constructor(client: RecordClient, lease: Lease, renew?: Renew) {
    this.fencingToken = lease.version;
    this.#renewLease = renew ?? ((current, options) => renewLease(client, current, options));
    this.#client = client;
    this.#clock = client.settings.clock;
    this.#lease = lease;
    this.#schedule();
  }

  /** Aborts with `ERR_LEASE_LOST` when the lease is lost. A release does not abort it. */
  get signal(): AbortSignal {
    return this.#lost.signal;
  }

  /**
   * Whether the lease is still held. It reads the clock, so after a pause it is false before any
   * timer has run, and `signal` has then aborted too. It never turns true again.
   */
  get isValid(): boolean {
    return this.#checkExpiry();
  }

  /** For how many more milliseconds the lease is certain to be held, or 0 if it is not held. */
  get remainingMs(): number {
    return this.#checkExpiry() ? this.#lease.remainingMs : 0;
  }

  /**
   * Gives the lease back. It never rejects: if the store cannot be reached, it resolves within
   * 5 seconds and the lease expires by itself. For a lost lease it resolves at once.
   */
  release(): Promise<void> {
    this.#released ??= this.#release();
    return this.#released;
  }

  /** Releases the lease and waits for that, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  /** Begins the release without waiting for it. */
  [Symbol.dispose](): void {
    void this.release();
  }

  /** @internal Ends the guard, because its lease is known to have been granted to another. */
  supersede(): void {
    this.#lose('was taken away');
  }

  /** @internal The lease as it was last renewed. */
  get lease(): Lease {
    return this.#lease;
  }

  /** @internal Releases as `LeaseProvider#release` does. Bad options leave the guard renewing. */
  async releaseWith(options: WriteOptions<unknown> | undefined): Promise<ReleaseOutcome> {
    this.#checkExpiry();
    if (this.signal.aborted) return 'gone';
    const outcome = await releaseLease(this.#client, this.#lease, options, () => this.#end());
    if (outcome === 'revoked') this.#reportLoss('was taken away');
    return outcome;
  }

  async #release(): Promise<void> {
    if (!this.#checkExpiry()) return;
    const timeout = Math.min(MAX_RELEASE_MS, Math.ceil(this.#lease.remainingMs) || 1);
    this.#end();
    const outcome = await releaseLease(this.#client, this.#lease, { timeout }).catch(
      () => undefined,
    );
    if (outcome === 'revoked') this.#reportLoss('was taken away');
  }

  /**
   * Declares the lease lost if it has expired, and returns whether it is still held. The public
   * getters call this too: after a pause, a caller must not find the guard invalid while its signal
   * has yet to abort.
   */
  #checkExpiry(): boolean {
    if (!this.#lease.isValid) this.#lose('expired');
    return !this.#hasEnded;
  }

  #schedule(): void {
    const { holder, remainingMs, validityMs } = this.#lease;
    this.#cancelExpiry();
    const expire = (): void => {
      // A timer can fire early, and is then set again.
      if (this.#checkExpiry())
        this.#cancelExpiry = this.#clock.setTimer(expire, this.#lease.remainingMs, true);
    };
    this.#cancelExpiry = this.#clock.setTimer(expire, remainingMs, true);
    this.#renewIn(Math.max(holder.ttl / 20, remainingMs - (2 * validityMs) / 3));
  }

  #renewIn(ms: number): void {
    this.#cancelRenewal = this.#clock.setTimer(() => void this.#renew(), ms, true);
  }

  async #renew(): Promise<void> {
    if (!this.#checkExpiry()) return;
    try {
      // A request that hangs must leave time for another, perhaps to another server.
      const timeout = Math.ceil(Math.max(this.#lease.remainingMs / 2, this.#lease.holder.ttl / 4));
      this.#renewals ??= new AbortController();
      const renewed = await this.#renewLease(this.#lease, {
        timeout,
        signal: this.#renewals.signal,
      });
      if (!this.#checkExpiry()) return;
      if (renewed === undefined) {
        this.#lose('was taken away');
      } else {
        this.#lease = renewed;
        this.#lastFailure = undefined;
        this.#schedule();
      }
    } catch (error) {
      this.#lastFailure = error;
      if (this.#checkExpiry()) this.#renewIn(this.#lease.holder.ttl / 20);
    }
  }

  #end(): void {
    this.#cancelRenewal();
    this.#cancelExpiry();
    this.#hasEnded = true;
    this.#renewals?.abort(null);
  }

  #lose(how: string): void {
    if (this.#hasEnded) return;
    this.#end();
    this.#reportLoss(how);
  }

  #reportLoss(how: string): void {
    const message = `The lease ${JSON.stringify(this.#client.name)} ${how}`;
    const error = new LatchworkError('ERR_LEASE_LOST', message, { cause: this.#lastFailure });
    publish('lose', this.#client, { fencingToken: this.fencingToken, error });
    this.#lost.abort(error);
  }
}
