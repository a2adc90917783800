// Reads and writes one lease's record and its queue in a store.

import { checkFunction, wrongType } from '../core/arguments.js';
import { isLatchworkError, LatchworkError } from '../core/errors.js';
import { timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { withinLimits } from '../core/within-limits.js';
import type { LeaseKind } from './admission.js';
import type { LeaseSettings } from './options.js';
import type { LeaseQueue, QueueCommit, QueueState, QueueVisit } from './queue/contract.js';
import { ownQueueOf } from './queue/own-queues.js';
import { RecordQueue } from './queue/record-queue.js';
import { decodeRecord, encodeRecord, type LeaseRecord } from './record.js';
import { type ObservedRecord, type ObservedTicket, RecordCache } from './record-cache.js';
import { checkLeaseName, type LeaseStore, unavailable } from './store.js';
import { NameTable, perStore } from './store-tables.js';

const REQUEST_TIMEOUT_MS = 5000;
const READ_ONLY: QueueVisit = { keep: [], leave: [] };

const cachesOf = perStore(() => new NameTable(() => new RecordCache()));
const recordQueueOf = perStore((store, clock) => new RecordQueue(store, clock));

function longestTtl({ holders }: LeaseRecord<unknown>): number {
  return holders.reduce((longest, { ttl }) => Math.max(longest, ttl), 0);
}

/**
 * The client for one name in one store. It bounds each request in time, and gives errors a code.
 * After a write has rejected, it may have happened, or may still happen.
 */
export class RecordClient<Metadata = unknown> {
  readonly kind: LeaseKind;
  readonly name: string;
  readonly store: LeaseStore;
  readonly settings: LeaseSettings;
  readonly cache: RecordCache;
  /** The cache holds a large record only weakly, so the client that saw it keeps it alive. */
  #lastSeen: ObservedRecord<Metadata> | undefined;

  constructor(kind: LeaseKind, store: LeaseStore, name: string, settings: LeaseSettings) {
    checkFunction('store.get', store?.get);
    checkFunction('store.compareAndSet', store.compareAndSet);
    this.kind = kind;
    this.name = checkLeaseName(name);
    this.store = store;
    this.settings = settings;
    this.cache = cachesOf(store, settings.clock).get(`${kind}\0${name}`);
  }

  get queue(): LeaseQueue {
    return ownQueueOf(this.store) ?? recordQueueOf(this.store, this.settings.clock);
  }

  /** The record as this process last saw it, which may be out of date. */
  get latest(): ObservedRecord<Metadata> | undefined {
    return (this.cache.latest as ObservedRecord<Metadata> | undefined) ?? this.#lastSeen;
  }

  now(): number {
    return this.settings.clock.now();
  }

  /** Reads the record alone. */
  async read(signal: AbortSignal | undefined): Promise<ObservedRecord<Metadata>> {
    const stored = await this.call(signal, (inner) => this.store.get(this.name, { signal: inner }));
    return this.#observe({ stored, first: undefined });
  }

  /** Changes the queue as `visit` says, and reads the record and the first ticket. */
  async visit(
    signal: AbortSignal | undefined,
    visit: QueueVisit = READ_ONLY,
  ): Promise<ObservedRecord<Metadata>> {
    return this.#observe(
      await this.call(signal, (inner) => this.queue.visit(this.name, visit, inner)),
    );
  }

  /** Replaces `observed` without regard to the queue. Resolves with undefined on a conflict. */
  async writeRecord(
    { version: expected, first }: ObservedRecord<Metadata>,
    record: LeaseRecord<Metadata>,
    signal: AbortSignal | undefined,
  ): Promise<bigint | undefined> {
    const value = encodeRecord(this.kind, record);
    const ttl = longestTtl(record);
    const version = await this.call(signal, (inner) =>
      this.store.compareAndSet(this.name, expected as bigint, value, { signal: inner, ttl }),
    );
    return this.#noteWrite(expected, version, record, value, first);
  }

  /** Replaces `observed`, and acts on its first ticket. Resolves with undefined on a conflict. */
  async commitTurn(
    { version: expected, first }: ObservedRecord<Metadata>,
    record: LeaseRecord<Metadata>,
    turn: Pick<QueueCommit, 'action' | 'isAcquisition'>,
    signal: AbortSignal | undefined,
  ): Promise<bigint | undefined> {
    const value = encodeRecord(this.kind, record);
    const commit = { expected, value, ttl: longestTtl(record), first: first?.id, ...turn };
    const { queue, name } = this;
    const send = (inner: AbortSignal): Promise<bigint | undefined> =>
      queue.commit(name, commit, inner);
    const version = await this.call(signal, send, queue.isAtomic);
    const isFirstLeft = turn.action === 'none' || turn.action === 'wake';
    return this.#noteWrite(expected, version, record, value, isFirstLeft ? first : undefined);
  }

  /**
   * Runs `work` under the caller's timeout and signal. Every call needs the store, so a timeout of
   * 0 cannot mean "do not wait"; only the limit on each request applies then.
   */
  async withinLimits<T>(
    options: WaitOptions | undefined,
    work: (signal: AbortSignal) => Promise<T>,
    reusesSignal = false,
  ): Promise<T> {
    const timeoutMs = timeoutOf(options) || Infinity;
    const onTimeout = (): Error =>
      new LatchworkError('ERR_TIMEOUT', `Waited ${timeoutMs} ms for the lease store`);
    const limits = { signal: options?.signal, timeoutMs, onTimeout, reusesSignal };
    return withinLimits(this.settings.clock, limits, work);
  }

  /** Makes one request to the store. */
  call<T>(
    signal: AbortSignal | undefined,
    call: (signal: AbortSignal) => Promise<T>,
    reusesSignal = false,
  ): Promise<T> {
    const onTimeout = (): Error =>
      unavailable('The lease store', `no answer in ${REQUEST_TIMEOUT_MS} ms`);
    return withinLimits(
      this.settings.clock,
      { signal, timeoutMs: REQUEST_TIMEOUT_MS, onTimeout, reusesSignal },
      async (inner) => {
        try {
          return await call(inner);
        } catch (error) {
          throw isLatchworkError(error) ? error : unavailable('The lease store', error);
        }
      },
    );
  }

  #observe({ stored, first, position }: QueueState): ObservedRecord<Metadata> {
    const now = this.now();
    const record = stored && decodeRecord<Metadata>(this.kind, this.name, stored.value);
    const observed = {
      version: stored?.version ?? 0n,
      holders: record ? this.cache.dateHolders(this.kind, record.holders, stored, now) : [],
      carried: record?.carried ?? {},
      slackMs: stored?.ageSlackMs,
      first: first && { ...first, expiresAt: now + first.expiresInMs },
      position,
    };
    // A slow read can be overtaken by a write of this process.
    if (observed.version >= ((this.latest?.version ?? 0n) as bigint))
      this.#remember(observed, stored?.value ?? '');
    return observed;
  }

  #noteWrite(
    expected: bigint | string,
    version: bigint | undefined,
    { holders, carried }: LeaseRecord<Metadata>,
    value: string,
    first: ObservedTicket | undefined,
  ): bigint | undefined {
    if (version === undefined) return undefined;
    if (typeof version !== 'bigint' || version <= (typeof expected === 'bigint' ? expected : 0n))
      throw wrongType('The result of store.compareAndSet', 'a higher bigint or undefined', version);
    const dated = this.cache.dateHolders(this.kind, holders, { version }, this.now());
    this.#remember({ version, holders: dated, carried, first }, value);
    return version;
  }

  #remember(observed: ObservedRecord<Metadata>, value: string): void {
    this.#lastSeen = observed;
    this.cache.remember(observed, value.length);
  }
}
