// One connection that listens to a channel, and proves by probes that notifications reach it.

import { clearRealTimeout, setRealTimeout } from '../../../core/real-time.js';
import type { PostgresPool } from './pool.js';
import { quoteIdentifier } from './quoting.js';

/** The part of a `pg` client that is used here. */
interface Client {
  readonly connection?: { readonly stream?: { destroy(): void; unref?(): void } };
  connect(): Promise<unknown>;
  query(text: string): Promise<unknown>;
  end(): Promise<unknown>;
  unref?(): void;
  on(
    event: 'notification',
    listener: (message: { channel: string; payload: string }) => void,
  ): void;
  on(event: 'error' | 'end', listener: () => void): void;
}

/** A `pg` pool shows the class and the settings from which it makes its connections. */
interface ListeningPool extends PostgresPool {
  readonly Client: new (options: object) => Client;
  readonly options: object;
}

export interface ListenEvents {
  onPayload(payload: string): void;
  /** A probe has arrived. */
  onLive(): void;
  /** The connection is useless and must be closed. `wasSilent` means that a probe did not arrive. */
  onLost(wasSilent: boolean): void;
}

const PROBE = 'probe';
const CONNECT_TIMEOUT_MS = 10_000;
const PROBE_TIMEOUT_MS = 2000;
/** A connection can die without a sign, and firewalls drop one that stays idle. */
const PROBE_INTERVAL_MS = 30_000;
const CLOSE_TIMEOUT_MS = 1000;

/** Lets the process exit while the client is connected. A client of pg before 8.7 has no `unref`. */
function unref(client: Client): void {
  if (client.unref) client.unref();
  else client.connection?.stream?.unref?.();
}

export function canListen(pool: PostgresPool): pool is ListeningPool {
  const { Client, options } = pool as Partial<ListeningPool>;
  return typeof Client === 'function' && typeof options === 'object';
}

/**
 * The connection has the pool's settings but is not one of the pool's own. So it takes no place in
 * a small pool, and `pool.end()` does not wait for it.
 */
export class ListenConnection {
  readonly #pool: ListeningPool;
  readonly #channel: string;
  readonly #events: ListenEvents;
  #client: Client | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isListening = false;
  #isClosed = false;

  constructor(pool: ListeningPool, channel: string, events: ListenEvents) {
    this.#pool = pool;
    this.#channel = channel;
    this.#events = events;
    this.#open().catch(() => this.#lose(false));
  }

  close(): void {
    this.#isClosed = true;
    clearRealTimeout(this.#timer);
    const client = this.#client;
    if (client === undefined) return;
    const destroy = (): void => client.connection?.stream?.destroy();
    if (!this.#isListening) {
      // An attempt to connect would keep the process alive until it failed.
      destroy();
      if (client.connection === undefined) client.end().catch(() => {});
      return;
    }
    // A pooler keeps its connection to the server, which would go on listening.
    const timer = setRealTimeout(destroy, CLOSE_TIMEOUT_MS).unref();
    void client
      .query(`UNLISTEN ${quoteIdentifier(this.#channel)}`)
      .finally(() => client.end())
      .catch(() => {})
      .finally(() => clearRealTimeout(timer));
  }

  async #open(): Promise<void> {
    const client = new this.#pool.Client(this.#pool.options);
    this.#client = client;
    client.on('error', () => this.#lose(false));
    client.on('end', () => this.#lose(false));
    client.on('notification', ({ channel, payload }) => {
      if (channel === this.#channel && !this.#isClosed) this.#receive(payload);
    });
    this.#after(CONNECT_TIMEOUT_MS, () => this.#lose(false));
    const connected = client.connect();
    unref(client);
    await connected;
    // TLS has replaced the socket by now.
    unref(client);
    await client.query(`LISTEN ${quoteIdentifier(this.#channel)}`);
    this.#isListening = true;
    if (!this.#isClosed) this.#probe();
  }

  /**
   * A pooler in transaction mode accepts LISTEN, and then gives the server's connection to others.
   * Only a notification that is sent while this client is idle can tell the difference.
   */
  #probe(): void {
    this.#after(PROBE_TIMEOUT_MS, () => this.#lose(true));
    const send = async (): Promise<unknown> =>
      this.#pool.query('SELECT pg_notify($1, $2)', [this.#channel, PROBE]);
    send().catch(() => this.#lose(false));
  }

  #receive(payload: string): void {
    if (payload === PROBE) {
      this.#after(PROBE_INTERVAL_MS, () => this.#probe());
      this.#events.onLive();
    } else {
      this.#events.onPayload(payload);
    }
  }

  #after(ms: number, callback: () => void): void {
    clearRealTimeout(this.#timer);
    this.#timer = setRealTimeout(callback, ms).unref();
  }

  #lose(wasSilent: boolean): void {
    if (!this.#isClosed) this.#events.onLost(wasSilent);
  }
}
