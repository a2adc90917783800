import { RingQueue } from '../../collections/index.js';
import type { MessageOf } from './messages.js';

/** As it is sent on, with the tick at which it came. */
export type Kept = MessageOf<'gossip'> & { readonly keptAt: number };

export interface MemorySettings {
  /** For how long, and up to how many, ids are remembered. */
  readonly windowBeats: number;
  readonly maxSeen: number;
}

/** Payloads are kept only for grafts, which come soon or never. */
const KEPT_BEATS = 10;
export const MAX_KEPT_BYTES = 32 * 1024 * 1024;

export function weightOf({ payload }: Kept): number {
  return 256 + payload.length;
}

/** The messages that a peer has had: their ids for the window, and their payloads for less. */
export class RecentMessages {
  readonly #settings: MemorySettings;
  readonly #byId = new Map<number, Kept | undefined>();
  /** Oldest first. The last `#keptCount` have their payloads. */
  readonly #ids = new RingQueue<number>();
  readonly #beats = new RingQueue<number>();
  #keptCount = 0;
  #keptBytes = 0;
  #beat = 0;

  constructor(settings: MemorySettings) {
    this.#settings = settings;
  }

  has(id: number): boolean {
    return this.#byId.has(id);
  }

  get(id: number): Kept | undefined {
    return this.#byId.get(id);
  }

  add(message: Kept): void {
    this.#byId.set(message.id, message);
    this.#ids.push(message.id);
    this.#beats.push(this.#beat);
    this.#keptCount++;
    this.#keptBytes += weightOf(message);
    this.#trim();
  }

  /** The ids that can still be grafted from the last `beats`, and no more than `limit`. */
  latest(beats: number, limit: number): number[] {
    const ids: number[] = [];
    while (ids.length < Math.min(limit, this.#keptCount) && this.#ageAt(-1 - ids.length) <= beats)
      ids.push(this.#ids.at(-1 - ids.length) as number);
    return ids.reverse();
  }

  beat(): void {
    this.#beat++;
    this.#trim();
  }

  forgetPayloads(): void {
    while (this.#keptCount > 0) this.#forgetOldestPayload();
  }

  #forgetOldestPayload(): void {
    const id = this.#ids.at(-this.#keptCount--) as number;
    this.#keptBytes -= weightOf(this.#byId.get(id) as Kept);
    this.#byId.set(id, undefined);
  }

  #ageAt(place: number): number {
    return this.#beat - (this.#beats.at(place) ?? this.#beat);
  }

  #trim(): void {
    const { windowBeats, maxSeen } = this.#settings;
    while (
      this.#keptCount > 0 &&
      (this.#keptBytes > MAX_KEPT_BYTES ||
        this.#keptCount > maxSeen ||
        this.#ageAt(-this.#keptCount) > Math.min(KEPT_BEATS, windowBeats >> 1))
    )
      this.#forgetOldestPayload();
    while (this.#ids.length > maxSeen || this.#ageAt(0) > windowBeats) {
      this.#byId.delete(this.#ids.shift() as number);
      this.#beats.shift();
    }
  }
}
