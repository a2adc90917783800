// HyParView (Leitão, Pereira and Rodrigues, DSN '07), with no I/O and no clock.

import { RingQueue } from '../../collections/index.js';
import type { Chance } from './chance.js';
import { LostPeers } from './lost-peers.js';
import type { GoneReason, MembershipMessage, MessageOf, Output } from './messages.js';

export interface ViewSettings {
  readonly activeSize: number;
  readonly passiveSize: number;
  readonly activeWalk: number;
  readonly passiveWalk: number;
  readonly shuffleActive: number;
  readonly shufflePassive: number;
}

/** A neighbour, or a request, that is silent for longer has failed. */
export const SILENT_BEATS = 5;
/** Passive peers to ask after a neighbour has made room. Most views are full, so asking all is a waste. */
const TRIES_AFTER_DISCONNECT = 4;
/** Where there are too few places for all, peers would otherwise push each other out without end. */
const MAX_EVICTIONS = 4;
const MAX_REQUESTS = 128;
const MAX_ALONE_GAP_BEATS = 32;

interface Link {
  readonly epoch: number;
  silentBeats: number;
}

interface Request extends Link {
  /** Whether the peer is worth trying again if this fails. */
  readonly isDear: boolean;
}

type Host = Pick<Output, 'send' | 'discovered' | 'gone'>;

export class HyParView {
  /** Symmetric: a link exists once both ends have agreed on its epoch. */
  readonly active = new Map<string, Link>();
  readonly passive: string[] = [];
  readonly #self: string;
  readonly #settings: ViewSettings;
  readonly #chance: Chance;
  readonly #host: Host;
  readonly #requests = new Map<string, Request>();
  /** Those that have refused since the view last shrank. */
  readonly #refusers = new Set<string>();
  /** The last to have been pushed out of the passive view. A starved peer that has no others tries them. */
  readonly #former = new RingQueue<string>();
  readonly #lost = new LostPeers();
  /** Each with the name under which it has answered. */
  readonly #contacts = new Map<string, string>();
  #triesLeft = 0;
  /** How often it has been dropped while starved, since the last beat. */
  #evictions = 0;
  #aloneBeats = 0;
  #lastShuffled: readonly string[] = [];

  constructor(self: string, settings: ViewSettings, chance: Chance, host: Host) {
    this.#self = self;
    this.#settings = settings;
    this.#chance = chance;
    this.#host = host;
  }

  get isAsking(): boolean {
    return this.#requests.size > 0;
  }

  /** Through all of them, so that contacts that started apart are joined up. */
  join(contacts: readonly string[]): void {
    for (const contact of contacts) {
      if (!this.#contacts.has(contact)) this.#contacts.set(contact, contact);
      this.#ask(contact, 'join');
    }
  }

  leave(): void {
    for (const [peer, { epoch }] of [...this.active, ...this.#requests])
      this.#host.send(peer, { type: 'disconnect', epoch, isLeaving: true });
    this.active.clear();
    this.#requests.clear();
  }

  /** Any message is a sign of life. */
  hear(from: string): void {
    const link = this.active.get(from);
    if (link) link.silentBeats = 0;
  }

  step(from: string, message: MembershipMessage): void {
    switch (message.type) {
      case 'join':
      case 'neighbour':
        this.#answer(from, message);
        break;
      case 'accept':
        this.#confirm(from, message);
        break;
      case 'reject':
        if (this.#settle(message.request)) this.#refusers.add(from);
        this.#triesLeft = Math.max(0, this.#triesLeft - 1);
        break;
      case 'forwardJoin':
        this.#forwardJoin(from, message);
        break;
      case 'disconnect':
        this.#disconnect(from, message);
        break;
      case 'ping':
        if (this.active.get(from)?.epoch !== message.epoch) this.#dismiss(from, message.epoch);
        break;
      case 'shuffle':
        this.#passShuffle(from, message);
        break;
      case 'shuffleReply':
        this.#remember(message.peers, this.#lastShuffled);
    }
    this.#fill();
  }

  /** It cannot be reached, is silent or is too slow. */
  fail(peer: string): void {
    if (this.active.has(peer) || this.#requests.get(peer)?.isDear) this.#lost.add(peer);
    if (this.active.has(peer)) this.#drop(peer, 'failed');
    this.#requests.delete(peer);
    this.#forget(peer);
    this.#fill();
  }

  /** To be called at intervals. */
  beat(): void {
    for (const [peer, link] of [...this.active, ...this.#requests])
      if (++link.silentBeats > SILENT_BEATS) this.fail(peer);
    for (const [peer, { epoch }] of this.active) this.#host.send(peer, { type: 'ping', epoch });
    for (const peer of this.#lost.beat()) this.#ask(peer, 'urgent');
    this.#evictions = 0;
    this.#fill();
    this.#aloneBeats = this.active.size > 0 ? 0 : this.#aloneBeats + 1;
    const beats = this.#aloneBeats;
    if (beats > 1 && (beats % MAX_ALONE_GAP_BEATS === 0 || (beats & (beats - 1)) === 0))
      this.join([...this.#contacts.keys()]);
  }

  /** One cycle: it trades some peers with the end of a random walk, and tries to fill its view. */
  shuffle(): void {
    const { shuffleActive, shufflePassive, activeWalk } = this.#settings;
    const to = this.#pickNeighbour();
    if (to !== undefined) {
      this.#lastShuffled = [
        ...this.#chance.sample(this.passive, shufflePassive),
        ...this.#chance.sample(this.active.keys(), shuffleActive),
      ];
      this.#host.send(to, {
        type: 'shuffle',
        origin: this.#self,
        ttl: activeWalk,
        peers: this.#lastShuffled,
      });
    }
    this.#refusers.clear();
    this.#triesLeft = Math.max(this.#triesLeft, 1);
    this.#fill();
  }

  #answer(from: string, request: MessageOf<'join' | 'neighbour'>): void {
    // A contact can be this peer under another name.
    if (from === this.#self) {
      this.#lost.delete(this.#settle(request.epoch) ?? '');
      return;
    }
    const own = this.#requests.get(from);
    const hasRoom = this.active.size < this.#settings.activeSize || this.active.has(from);
    if (request.type === 'neighbour' && !request.isUrgent && !hasRoom && !own) {
      this.#host.send(from, { type: 'reject', request: request.epoch });
      this.#remember([from]);
      return;
    }
    const epoch = Math.max(request.epoch, own?.epoch ?? 0);
    this.#host.send(from, { type: 'accept', request: request.epoch, epoch });
    this.#link(from, epoch);
    if (request.type !== 'join') return;
    for (const peer of this.active.keys())
      if (peer !== from)
        this.#host.send(peer, { type: 'forwardJoin', peer: from, ttl: this.#settings.activeWalk });
  }

  #confirm(from: string, { request, epoch }: MessageOf<'accept'>): void {
    const asked = this.#settle(request);
    if (asked !== undefined) {
      if (this.#contacts.has(asked)) this.#contacts.set(asked, from);
      this.#lost.delete(asked);
      this.#link(from, epoch);
    } else if (this.active.get(from)?.epoch !== epoch) {
      this.#dismiss(from, epoch);
    }
  }

  #forwardJoin(from: string, { peer, ttl }: MessageOf<'forwardJoin'>): void {
    const { activeWalk, passiveWalk } = this.#settings;
    const next = ttl > 0 ? this.#pickNeighbour(from, peer) : undefined;
    if (next === undefined) {
      this.#ask(peer, 'urgent');
      return;
    }
    if (ttl === passiveWalk) this.#remember([peer]);
    this.#host.send(next, { type: 'forwardJoin', peer, ttl: Math.min(ttl, activeWalk) - 1 });
  }

  #disconnect(from: string, { epoch, isLeaving }: MessageOf<'disconnect'>): void {
    if (this.active.get(from)?.epoch === epoch) {
      this.#drop(from, isLeaving ? 'left' : 'replaced');
      if (!isLeaving) this.#remember([from]);
      if (!isLeaving && this.#isStarved) this.#evictions++;
      // It has just shown that it has no room.
      this.#refusers.add(from);
    }
    if (!isLeaving) return;
    this.#lost.delete(from);
    this.#forget(from);
    // Contacts that restart know only each other, and would found a second group with all who join later.
    for (const [contact, name] of this.#contacts) if (name === from) this.#lost.add(contact);
  }

  #passShuffle(from: string, message: MessageOf<'shuffle'>): void {
    const { origin, peers } = message;
    const ttl = Math.min(message.ttl, this.#settings.activeWalk) - 1;
    const next = ttl > 0 ? this.#pickNeighbour(from, origin) : undefined;
    if (next !== undefined) {
      this.#host.send(next, { type: 'shuffle', origin, ttl, peers });
    } else if (origin !== this.#self) {
      const given = this.#chance.sample(this.passive, peers.length + 1);
      this.#host.send(origin, { type: 'shuffleReply', peers: given });
      this.#remember([origin, ...peers], given);
    }
  }

  #ask(peer: string | undefined, how: 'join' | 'urgent' | 'politely'): boolean {
    if (
      peer === undefined ||
      peer === this.#self ||
      this.active.has(peer) ||
      this.#requests.has(peer)
    )
      return false;
    if (this.#requests.size >= MAX_REQUESTS) return false;
    const epoch = this.#chance.id();
    this.#requests.set(peer, { epoch, silentBeats: 0, isDear: how === 'join' });
    this.#host.send(
      peer,
      how === 'join'
        ? { type: 'join', epoch }
        : { type: 'neighbour', epoch, isUrgent: how === 'urgent' },
    );
    return true;
  }

  /** Ends a request, and returns whom it went to, who may answer under another name. */
  #settle(epoch: number): string | undefined {
    for (const [peer, request] of this.#requests)
      if (request.epoch === epoch && this.#requests.delete(peer)) return peer;
    return undefined;
  }

  #fill(): void {
    const { activeSize } = this.#settings;
    if (this.active.size >= activeSize) this.#triesLeft = 0;
    const isUrgent = this.#isStarved;
    while (isUrgent && this.passive.length === 0 && this.#former.length > 0)
      this.#remember([this.#former.pop() as string]);
    while (
      (isUrgent || this.#triesLeft > 0) &&
      this.active.size + this.#requests.size < activeSize
    ) {
      if (!this.#ask(this.#pickCandidate(), isUrgent ? 'urgent' : 'politely')) break;
    }
  }

  /**
   * The paper waits for an empty view. But a few peers that have only each other are then refused by all
   * around them, whose views may be full of the dead.
   */
  get #isStarved(): boolean {
    return (
      this.active.size < Math.min(3, this.#settings.activeSize / 2) &&
      this.#evictions <= MAX_EVICTIONS
    );
  }

  #link(peer: string, epoch: number): void {
    const isNew = !this.active.has(peer);
    if (isNew && this.active.size >= this.#settings.activeSize) {
      const victim = this.#pickNeighbour() as string;
      this.#dismiss(victim, this.active.get(victim)?.epoch as number);
      this.#drop(victim, 'replaced');
      this.#remember([victim]);
    }
    this.active.set(peer, { epoch, silentBeats: 0 });
    this.#requests.delete(peer);
    this.#lost.delete(peer);
    this.#forget(peer);
    // One that has restarted, or dropped this link without a word, has lost all its state of it.
    if (!isNew) this.#host.gone(peer, 'replaced');
    this.#host.discovered(peer);
  }

  #drop(peer: string, reason: GoneReason): void {
    this.active.delete(peer);
    this.#host.gone(peer, reason);
    this.#refusers.clear();
    this.#triesLeft = Math.max(
      this.#triesLeft,
      reason === 'replaced' ? TRIES_AFTER_DISCONNECT : this.#settings.passiveSize,
    );
  }

  #dismiss(peer: string, epoch: number): void {
    this.#host.send(peer, { type: 'disconnect', epoch, isLeaving: false });
  }

  /** When there is no room, those in `spare` go first. */
  #remember(peers: readonly string[], spare: readonly string[] = []): void {
    const { passive } = this;
    let nextSpare = 0;
    for (const peer of peers) {
      if (peer === this.#self || this.active.has(peer) || passive.includes(peer)) continue;
      let place = passive.length < this.#settings.passiveSize ? passive.length : -1;
      while (place < 0 && nextSpare < spare.length) place = passive.indexOf(spare[nextSpare++]);
      if (place < 0) place = this.#chance.below(passive.length);
      if (place < passive.length) this.#former.push(passive[place]);
      if (this.#former.length > 2 * this.#settings.passiveSize) this.#former.shift();
      passive[place] = peer;
    }
  }

  #forget(peer: string): void {
    const place = this.passive.indexOf(peer);
    if (place >= 0) this.passive.splice(place, 1);
  }

  #pickNeighbour(...except: string[]): string | undefined {
    return this.#chance.pick([...this.active.keys()].filter((peer) => !except.includes(peer)));
  }

  /** An urgent request cannot be refused, so it may go to anybody. */
  #pickCandidate(): string | undefined {
    const isFresh = (peer: string): boolean =>
      !this.#requests.has(peer) && (this.#isStarved || !this.#refusers.has(peer));
    return this.#chance.pick(this.passive.filter(isFresh));
  }
}
