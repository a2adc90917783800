// Plumtree (Leitão, Pereira and Rodrigues, SRDS '07), with no I/O and no clock. Payloads go along a tree
// of eager links. The other links carry only ids, by which a peer notices a gap and mends the tree.

import { type BroadcastMessage, MAX_ANNOUNCED, type MessageOf, type Output } from './messages.js';
import {
  type Kept,
  MAX_KEPT_BYTES,
  type MemorySettings,
  RecentMessages,
  weightOf,
} from './recent-messages.js';

export interface TreeSettings extends MemorySettings {
  /** Every link then stays eager. */
  readonly floods: boolean;
}

/** Ticks time the tree's repair; beats time the views' pings, and the forgetting of messages. */
export const TICKS_PER_BEAT = 10;

/** From the first announcement of a message to asking for it, and from then to asking the next peer. */
const FIRST_GRAFT_TICKS = 5;
const NEXT_GRAFT_TICKS = 3;
const MAX_MISSING = 65_536;
const MAX_HOPS = 1000;
/** A new neighbour is told of messages this recent, which a change of links may have kept from it. */
const CATCH_UP_BEATS = 2;

interface Branch {
  isEager: boolean;
  /** Ids to announce at the next tick. */
  unannounced: number[];
}

export class Plumtree {
  readonly recent: RecentMessages;
  readonly #floods: boolean;
  /** Or else a stream of newcomers could hand a message on until the others had forgotten it. */
  readonly #maxAgeTicks: number;
  readonly #host: Pick<Output, 'send' | 'deliver'>;
  readonly #branches = new Map<string, Branch>();
  readonly #missing = new Map<number, { ticksLeft: number; readonly announcers: string[] }>();
  /** The weight of the messages of each of the last ticks, by turns. */
  readonly #weights: number[] = Array(TICKS_PER_BEAT).fill(0);
  #ticks = 0;

  constructor(settings: TreeSettings, host: Pick<Output, 'send' | 'deliver'>) {
    this.recent = new RecentMessages(settings);
    this.#floods = settings.floods;
    this.#maxAgeTicks = (settings.windowBeats * TICKS_PER_BEAT) / 2;
    this.#host = host;
  }

  /** Whether a tick has a message to wait for. */
  get isWaiting(): boolean {
    return this.#missing.size > 0;
  }

  /** Lazy links show no backlog, and more messages now would push out payloads that a graft may ask for. */
  get isSaturated(): boolean {
    return this.#weights.reduce((sum, weight) => sum + weight) > MAX_KEPT_BYTES / 2;
  }

  /** For a peer that will not be there to be asked: its lazy links get the last payloads. */
  handOver(): void {
    for (const [peer, { isEager }] of this.#branches)
      if (!isEager) this.#resend(peer, this.recent.latest(1, Infinity));
  }

  addNeighbour(peer: string): void {
    const unannounced = this.recent.latest(CATCH_UP_BEATS, MAX_ANNOUNCED);
    this.#branches.set(peer, { isEager: true, unannounced });
  }

  removeNeighbour(peer: string): void {
    this.#branches.delete(peer);
  }

  broadcast(id: number, origin: string, payload: Uint8Array): void {
    this.#spread(
      { type: 'gossip', id, origin, hops: 1, ageTicks: 0, payload, keptAt: this.#ticks },
      origin,
    );
  }

  step(from: string, message: BroadcastMessage): void {
    if (message.type === 'gossip') {
      this.#receive(from, message);
    } else if (message.type === 'announce') {
      for (const id of message.ids) this.#expect(id, from);
    } else if (message.type === 'prune') {
      this.#setEager(from, false);
    } else {
      this.#setEager(from, true);
      this.#resend(from, new Set(message.ids));
    }
  }

  tick(): void {
    this.#weights[++this.#ticks % TICKS_PER_BEAT] = 0;
    for (const [peer, branch] of this.#branches)
      if (branch.unannounced.length > 0) this.#announce(peer, branch);
    if (this.#missing.size === 0) return;
    const grafts = new Map<string, number[]>();
    for (const [id, wait] of this.#missing) {
      if (--wait.ticksLeft > 0) continue;
      wait.ticksLeft = NEXT_GRAFT_TICKS;
      const peer = wait.announcers.shift();
      if (peer === undefined) this.#missing.delete(id);
      else (grafts.get(peer) ?? grafts.set(peer, []).get(peer))?.push(id);
    }
    for (const [peer, ids] of grafts) {
      this.#setEager(peer, true);
      while (ids.length > 0)
        this.#host.send(peer, { type: 'graft', ids: ids.splice(0, MAX_ANNOUNCED) });
    }
  }

  #receive(from: string, message: MessageOf<'gossip'>): void {
    const { id, origin, hops, ageTicks, payload } = message;
    if (this.recent.has(id)) {
      if (this.#floods || !this.#branches.get(from)?.isEager) return;
      this.#setEager(from, false);
      this.#host.send(from, { type: 'prune' });
      return;
    }
    if (hops > MAX_HOPS) return;
    this.#missing.delete(id);
    this.#spread(
      { type: 'gossip', id, origin, hops: hops + 1, ageTicks, payload, keptAt: this.#ticks },
      from,
    );
    this.#host.deliver(message);
  }

  #spread(message: Kept, from: string): void {
    this.recent.add(message);
    this.#weights[this.#ticks % TICKS_PER_BEAT] += weightOf(message);
    for (const [peer, branch] of this.#branches) {
      if (peer === from) continue;
      if (branch.isEager) this.#host.send(peer, message);
      else if (branch.unannounced.push(message.id) >= MAX_ANNOUNCED) this.#announce(peer, branch);
    }
  }

  #resend(peer: string, ids: Iterable<number>): void {
    for (const id of ids) {
      const kept = this.recent.get(id);
      const ageTicks = kept ? kept.ageTicks + this.#ticks - kept.keptAt : Infinity;
      if (kept && ageTicks <= this.#maxAgeTicks) this.#host.send(peer, { ...kept, ageTicks });
    }
  }

  #announce(peer: string, branch: Branch): void {
    this.#host.send(peer, { type: 'announce', ids: branch.unannounced.splice(0, MAX_ANNOUNCED) });
  }

  #expect(id: number, from: string): void {
    if (this.recent.has(id)) return;
    const wait = this.#missing.get(id);
    if (wait && !wait.announcers.includes(from)) wait.announcers.push(from);
    if (!wait && this.#missing.size < MAX_MISSING)
      this.#missing.set(id, { ticksLeft: FIRST_GRAFT_TICKS, announcers: [from] });
  }

  #setEager(peer: string, isEager: boolean): void {
    const branch = this.#branches.get(peer);
    if (branch) branch.isEager = isEager || this.#floods;
  }
}
