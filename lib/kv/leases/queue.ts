// The queues of a `KvLeaseStore`. A ticket is a key that expires, and its revision is its place.
//
// A waiter writes its ticket and then reads the record. A release writes the record and then lists
// the tickets. So at least one of the two sees the other.

import {
  addressOf,
  type FirstTicket,
  type LeaseQueue,
  type NoticeHandler,
  type QueueCommit,
  type QueueListener,
  type QueueState,
  type QueueVisit,
  type Ticket,
} from '../../lease/queue/contract.js';
import { LocalListeners, randomAddress } from '../../lease/queue/local-listeners.js';
import { RecordQueue } from '../../lease/queue/record-queue.js';
import type { LeaseStore } from '../../lease/store.js';
import type { KvClient } from '../client.js';
import type { KvEntry } from '../types.js';
import { rethrow, unlessFull } from './failures.js';
import { LeaseKeys } from './keys.js';
import { NoticeWatch } from './notice-watch.js';
import { type KvRecords, textOf } from './records.js';
import type { UpgradeProbe } from './upgrade-probe.js';

/** A notice is read from the store's history, so its key need not last. */
const NOTICE_TTL_MS = 10_000;

interface Parts {
  readonly kv: KvClient;
  readonly prefix: string;
  readonly records: KvRecords;
  readonly probe: UpgradeProbe;
}

/** Returns the tickets among `entries` that have not expired, oldest first. */
function ticketsOf(keys: LeaseKeys, entries: readonly KvEntry[]): FirstTicket[] {
  return entries
    .filter(({ key, expiresInMs = 0 }) => key.startsWith(keys.tickets) && expiresInMs > 0)
    .sort((a, b) => a.revision - b.revision)
    .map((entry) => ({
      id: entry.key.slice(keys.tickets.length),
      ttl: Number(textOf(entry)),
      request: '',
      expiresInMs: entry.expiresInMs as number,
    }));
}

export class KvQueue implements LeaseQueue {
  readonly isAtomic = false;
  readonly address: string = randomAddress();
  readonly #parts: Parts;
  /** Keeps the waiters in order until the whole cluster has been upgraded. */
  readonly #interim: RecordQueue;
  /** The ids of the tickets that this object has sent, and has not been asked to remove. */
  readonly #sent = new Set<string>();
  readonly #local = new LocalListeners();
  readonly #watches = new Map<string, Set<NoticeWatch>>();

  constructor(store: LeaseStore, parts: Parts) {
    this.#parts = parts;
    this.#interim = new RecordQueue(store);
  }

  async visit(name: string, visit: QueueVisit, signal: AbortSignal): Promise<QueueState> {
    const { kv, prefix, probe, records } = this.#parts;
    if (!(await probe.check())) return this.#interim.visit(name, visit, signal);
    const keys = new LeaseKeys(prefix, name);
    for (const watch of this.#watches.get(name) ?? []) watch.start(kv, keys.notice(this.address));
    await this.#change(keys, visit, signal).catch(unlessFull).catch(rethrow);
    const { stored, details } = await records.read(keys, keys.details, { signal });
    const tickets = ticketsOf(keys, details);
    if (visit.leave.length > 0) await this.#wake(keys, tickets[0], signal);
    const position = tickets.findIndex(({ id }) => id === visit.find);
    return { stored, first: tickets[0], position: position < 0 ? undefined : position };
  }

  async commit(
    name: string,
    { expected, value, ttl, isAcquisition }: QueueCommit,
    signal: AbortSignal,
  ): Promise<bigint | undefined> {
    const { prefix, probe, records } = this.#parts;
    const keys = new LeaseKeys(prefix, name);
    const version = await records.write(keys, expected as bigint, value, { signal, ttl });
    // An acquisition frees nothing. If it had a ticket, taking that out wakes the waiter behind it.
    if (version === undefined || isAcquisition) return version;
    if (!probe.isUpgraded) this.#local.notify(name);
    else {
      // The write has succeeded, and a waiter that is not woken looks again by itself.
      const entries = await records.list(keys.tickets, { signal }).catch(() => []);
      await this.#wake(keys, ticketsOf(keys, entries)[0], signal);
    }
    return version;
  }

  listen(name: string, handler: NoticeHandler): QueueListener {
    const local = this.#local.add(name, handler, false);
    const watch = new NoticeWatch(handler);
    const watches = this.#watches.get(name) ?? new Set();
    this.#watches.set(name, watches.add(watch));
    return {
      get isLive(): boolean {
        return watch.isLive;
      },
      close: (): void => {
        local.close();
        watch.close();
        if (watches.delete(watch) && watches.size === 0) this.#watches.delete(name);
      },
    };
  }

  async #change(keys: LeaseKeys, { keep, leave }: QueueVisit, signal: AbortSignal): Promise<void> {
    const { kv } = this.#parts;
    const keyOf = (id: string): string => keys.tickets + id;
    for (const id of leave) this.#sent.delete(id);
    // Writing a ticket again would move it to the back, and renewing it does not.
    const renewals = await Promise.all(
      keep.map(({ id }) => this.#sent.has(id) && kv.renew(keyOf(id), { signal })),
    );
    const joining = keep.filter((_, index) => !renewals[index]);
    for (const { id } of joining) this.#sent.add(id);
    const writes = [
      ...leave.map((id) => ({ type: 'delete', key: keyOf(id) }) as const),
      ...joining.map(
        ({ id, ttl }) =>
          ({ type: 'put', key: keyOf(id), value: String(ttl), ttl: Math.ceil(ttl) }) as const,
      ),
    ];
    if (writes.length > 0) await kv.transaction({ conditions: [], writes }, { signal });
  }

  async #wake(keys: LeaseKeys, first: Ticket | undefined, signal: AbortSignal): Promise<void> {
    if (first === undefined) return;
    const key = keys.notice(addressOf(first.id));
    await this.#parts.kv.put(key, '', { ttl: NOTICE_TTL_MS, signal }).catch(() => {});
  }
}
