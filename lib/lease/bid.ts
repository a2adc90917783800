import { randomUUID } from 'node:crypto';
import { Lease } from './lease.js';
import type { LeaseSettings } from './options.js';
import { encodeRecord, type Holder } from './record.js';
import type { Reading, Register } from './register.js';
import { unavailable } from './store.js';

const MAX_SLOW_GRANTS = 3;

/** New metadata, or a function from the stored metadata to the new. It may run more than once. */
export type MetadataUpdate<Metadata> = Metadata | ((stored: Metadata | undefined) => Metadata);

export function applyUpdate<Metadata>(
  update: MetadataUpdate<Metadata> | undefined,
  stored: Metadata | undefined,
): Metadata | undefined {
  if (typeof update === 'function')
    return (update as (stored: Metadata | undefined) => Metadata)(stored);
  return update === undefined ? stored : update;
}

/** `sentAt` is from before the request: the store cannot have written, nor anybody seen it, earlier. */
export function leaseFrom<Metadata>(
  version: bigint,
  holder: Holder,
  metadata: Metadata | undefined,
  sentAt: number,
  { clock, maxDrift }: LeaseSettings,
): Lease<Metadata> {
  return new Lease(version, holder, metadata, clock, sentAt + holder.ttl * (1 - maxDrift));
}

/** Clears the holder if it is still `id`. `guess` spares a read when it is right. */
export async function releaseHolder<Metadata>(
  register: Register<Metadata>,
  id: string,
  guess: Pick<Reading<Metadata>, 'version' | 'metadata'> | undefined,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  for (let known = guess; ; ) {
    if (
      known &&
      (await register.write(known.version, encodeRecord({ metadata: known.metadata }), signal))
    )
      return true;
    const reading = await register.read(signal);
    if (reading.holder?.id !== id) return false;
    known = reading;
  }
}

/** One caller's tries to acquire. They share an id, by which it recognises a write that it made. */
export class Bid<Metadata> {
  /** What the last try that failed had read. */
  reading: Reading<Metadata> | undefined;
  readonly #register: Register<Metadata>;
  readonly #settings: LeaseSettings;
  readonly #update: MetadataUpdate<Metadata> | undefined;
  readonly #holder: Holder;
  /** The last write, if there was one. */
  #write: Promise<unknown> | undefined;

  constructor(
    register: Register<Metadata>,
    settings: LeaseSettings,
    update: MetadataUpdate<Metadata> | undefined,
  ) {
    this.#register = register;
    this.#settings = settings;
    this.#update = update;
    this.#holder = { id: randomUUID(), owner: settings.owner, ttl: settings.ttl };
  }

  /** A valid lease, or nothing if somebody else has it. Uncontended, it is one read and one write. */
  async try(signal: AbortSignal): Promise<Lease<Metadata> | undefined> {
    const holder = this.#holder;
    for (let slowGrants = 0; ; ) {
      const reading = await this.#register.read(signal);
      // If its own write is there, the answer was lost. Writing again gives a lease of known age.
      const isOwn = reading.holder?.id === holder.id;
      this.reading = reading;
      if (!isOwn && reading.busyMs > 0) return undefined;

      const metadata = isOwn ? reading.metadata : applyUpdate(this.#update, reading.metadata);
      const value = encodeRecord({ holder, metadata });
      signal.throwIfAborted();
      const sentAt = this.#settings.clock.now();
      // Not cut short by the signal, so that `withdraw` learns how it ended.
      const write = this.#register.write(reading.version, value, undefined);
      this.#write = write;
      const version = await write;
      if (version === undefined) continue;
      const lease = leaseFrom(version, holder, metadata, sentAt, this.#settings);
      if (lease.isValid) return lease;
      if (++slowGrants === MAX_SLOW_GRANTS)
        throw unavailable('The lease store', 'it answers more slowly than the time to live');
    }
  }

  /** For a caller that has given up: takes back a write that may have landed. Never rejects. */
  async withdraw(): Promise<void> {
    if (this.#write === undefined) return;
    await this.#write.catch(() => {});
    // If the store cannot be reached, the lease expires by itself.
    await releaseHolder(this.#register, this.#holder.id, undefined, undefined).catch(() => {});
  }
}
