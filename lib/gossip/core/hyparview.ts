// The HyParView membership protocol (Leitão, Pereira and Rodrigues, DSN 2007), with no I/O and no
// clock. A peer keeps a small active view of neighbours, and a larger passive view from which it
// replaces those that fail. Comments cite the paper's sections by their titles.

import { RingQueue } from '../../collections/index.js';
import { Contacts } from './contacts.js';
import { DroppedPeers } from './dropped-peers.js';
import { FailedPeers } from './failed-peers.js';
import type { GoneReason, MembershipMessage, MessageOf, Output } from './messages.js';
import type { Random } from './random.js';

export interface ViewSettings {
  readonly activeSize: number;
  readonly passiveSize: number;
  /** The paper's Active Random Walk Length (ARWL). */
  readonly activeWalk: number;
  /** The paper's Passive Random Walk Length (PRWL). */
  readonly passiveWalk: number;
  /** The paper's ka: how many active peers a shuffle carries. */
  readonly shuffleActive: number;
  /** The paper's kp: how many passive peers a shuffle carries. */
  readonly shufflePassive: number;
}

/** A neighbour, or a request, that is silent for more heartbeats than this has failed. */
export const SILENT_HEARTBEATS = 5;
/**
 * How many passive peers to ask after a DISCONNECT. Most views are full, so asking all of them
 * would be a waste.
 */
const TRIES_AFTER_DISCONNECT = 4;
/**
 * After this many evictions between two heartbeats, a peer stops asking with high priority. Where
 * there are too few places for all, peers would otherwise evict each other without end.
 */
const MAX_EVICTIONS = 4;
const MAX_REQUESTS = 128;
const MAX_ALONE_GAP_HEARTBEATS = 32;
/** How many of its neighbours a peer announces to a contact that it joins after the start. */
const INTRODUCED_NEIGHBOURS = 2;

/** How a JOIN has ended. 'self' means that the contact's address has led to this very peer. */
export type JoinOutcome = 'accepted' | 'failed' | 'self';

interface Link {
  readonly epoch: number;
  silentHeartbeats: number;
}

interface Request extends Link {
  /** Whether the peer is worth trying again if this fails. */
  readonly isWorthRetrying: boolean;
  /** Is set for a JOIN whose outcome the user is waiting for. */
  readonly onEnd?: ((outcome: JoinOutcome) => void) | undefined;
}

type ViewOutput = Pick<Output, 'send' | 'redial' | 'discovered' | 'gone'>;

export class HyParView {
  /** The active view. It is symmetric: a link exists once both ends have agreed on its epoch. */
  readonly active = new Map<string, Link>();
  /** The passive view: peers that can replace a neighbour, and to which no connection is kept. */
  readonly passive: string[] = [];
  readonly #self: string;
  readonly #settings: ViewSettings;
  readonly #random: Random;
  readonly #output: ViewOutput;
  readonly #requests = new Map<string, Request>();
  /** The peers that have rejected a request since the active view last shrank. */
  readonly #rejecters = new Set<string>();
  /**
   * The peers most recently evicted from the passive view. An isolated peer tries them once its
   * passive view is empty.
   */
  readonly #evicted = new RingQueue<string>();
  readonly #failed = new FailedPeers();
  readonly #dropped = new DroppedPeers();
  readonly #contacts: Contacts;
  #triesLeft = 0;
  /**
   * How often a neighbour has dropped this peer since the last heartbeat, while it had few others.
   */
  #evictions = 0;
  #aloneHeartbeats = 0;
  #lastShuffled: readonly string[] = [];

  constructor(self: string, settings: ViewSettings, random: Random, output: ViewOutput) {
    this.#self = self;
    this.#settings = settings;
    this.#random = random;
    this.#output = output;
    this.#contacts = new Contacts(random);
  }

  get hasPendingRequests(): boolean {
    return this.#requests.size > 0;
  }

  /**
   * Sends JOIN to every contact, where the paper uses one, so that contacts that started apart
   * become one overlay.
   */
  join(contacts: readonly string[]): void {
    for (const contact of contacts) {
      this.#contacts.add(contact);
      this.#sendRequest(contact, 'join');
    }
  }

  /**
   * Sends JOIN to a further contact, which is kept only if it accepts. `onEnd` is called once, and
   * must not call back into the core.
   *
   * The links that a JOIN brings can push out all of this peer's neighbours, which would move it to
   * the contact's overlay and leave its own behind. So it also starts walks for some neighbours.
   */
  joinThrough(contact: string, onEnd: (outcome: JoinOutcome) => void): void {
    if (contact === this.#self) {
      onEnd('self');
      return;
    }
    const end = (outcome: JoinOutcome): void => {
      if (outcome === 'accepted') this.#contacts.addLater(contact);
      onEnd(outcome);
    };
    this.#dropped.delete(contact);
    if (this.active.has(contact)) {
      end('accepted');
      return;
    }
    // An earlier request is replaced, because it may be rejected or ignored, and JOIN never is.
    const earlier = this.#requests.get(contact);
    if (!earlier) this.#output.redial?.(contact);
    const epoch = this.#random.id();
    const isWorthRetrying = earlier?.isWorthRetrying ?? false;
    this.#requests.set(contact, { epoch, silentHeartbeats: 0, isWorthRetrying, onEnd: end });
    this.#output.send(contact, { type: 'join', epoch });
    for (const peer of this.#random.sample(this.active.keys(), INTRODUCED_NEIGHBOURS))
      this.#output.send(contact, { type: 'forwardJoin', peer, ttl: this.#settings.activeWalk });
  }

  /**
   * Sends a neighbour DISCONNECT, moves it to the passive view, and looks for another. Returns false
   * if `peer` is not a neighbour.
   */
  disconnect(peer: string): boolean {
    if (!this.active.has(peer)) return false;
    for (const address of [peer, ...this.#contacts.leadingTo(peer)]) this.#dropped.add(address);
    this.#moveToPassive(peer);
    this.#fillActiveView();
    return true;
  }

  /** Handles a failure that the user has detected, and returns whether `peer` was in either view. */
  reportFailure(peer: string): boolean {
    const wasInView = peer !== this.#self && this.#isInView(peer);
    this.fail(peer);
    return wasInView;
  }

  leave(): void {
    for (const [peer, { epoch }] of [...this.active, ...this.#requests])
      this.#output.send(peer, { type: 'disconnect', epoch, isLeaving: true });
    this.active.clear();
    this.#requests.clear();
  }

  /** Resets the failure detector for `from`. Any message shows that its sender is alive. */
  noteAlive(from: string): void {
    const link = this.active.get(from);
    if (link) link.silentHeartbeats = 0;
  }

  step(from: string, message: MembershipMessage): void {
    switch (message.type) {
      case 'join':
      case 'neighbour':
        this.#onRequest(from, message);
        break;
      case 'accept':
        this.#onAccept(from, message);
        break;
      case 'reject':
        if (this.#endRequest(message.request, 'failed')) this.#rejecters.add(from);
        this.#triesLeft = Math.max(0, this.#triesLeft - 1);
        break;
      case 'forwardJoin':
        this.#onForwardJoin(from, message);
        break;
      case 'disconnect':
        if (this.#contacts.takeAnswer(message.epoch)) this.#onProbeAnswer(from);
        else this.#onDisconnect(from, message);
        break;
      case 'ping':
        if (from !== this.#self && this.active.get(from)?.epoch !== message.epoch)
          this.#sendDisconnect(from, message.epoch);
        break;
      case 'shuffle':
        this.#onShuffle(from, message);
        break;
      case 'shuffleReply':
        this.#addToPassive(message.peers, this.#lastShuffled);
    }
    this.#fillActiveView();
  }

  /**
   * Removes a peer that is unreachable, silent or too slow, and looks for a replacement in the
   * passive view ("Active View Management").
   */
  fail(peer: string): void {
    if (this.active.has(peer) || this.#requests.get(peer)?.isWorthRetrying) this.#failed.add(peer);
    if (this.active.has(peer)) this.#removeFromActive(peer, 'failed');
    this.#removeRequest(peer, 'failed');
    this.#contacts.forget(peer);
    this.#removeFromPassive(peer);
    this.#fillActiveView();
  }

  /**
   * Runs the failure detector, pings the neighbours, and retries failed peers. A peer without
   * neighbours also joins again, with exponential back-off. Any other probes its contacts now and then.
   */
  heartbeat(): void {
    for (const [peer, link] of [...this.active, ...this.#requests])
      if (++link.silentHeartbeats > SILENT_HEARTBEATS) this.fail(peer);
    for (const [peer, { epoch }] of this.active) this.#output.send(peer, { type: 'ping', epoch });
    this.#dropped.heartbeat();
    for (const peer of this.#failed.heartbeat()) this.#sendRequest(peer, 'highPriority');
    this.#evictions = 0;
    this.#fillActiveView();
    this.#aloneHeartbeats = this.active.size > 0 ? 0 : this.#aloneHeartbeats + 1;
    const heartbeats = this.#aloneHeartbeats;
    if (
      heartbeats > 1 &&
      (heartbeats % MAX_ALONE_GAP_HEARTBEATS === 0 || (heartbeats & (heartbeats - 1)) === 0)
    )
      this.join(this.#contacts.addresses);
    if (this.active.size > 0) this.#probeContactsIfDue();
  }

  /**
   * Starts one SHUFFLE, which exchanges some known peers with the end of a random walk ("Passive
   * View Management"). It also tries to fill the active view.
   */
  shuffle(): void {
    const { shuffleActive, shufflePassive, activeWalk } = this.#settings;
    const to = this.#pickNeighbour();
    if (to !== undefined) {
      this.#lastShuffled = [
        ...this.#random.sample(this.passive, shufflePassive),
        ...this.#random.sample(this.active.keys(), shuffleActive),
      ];
      this.#output.send(to, {
        type: 'shuffle',
        origin: this.#self,
        ttl: activeWalk,
        peers: this.#lastShuffled,
      });
    }
    this.#rejecters.clear();
    this.#triesLeft = Math.max(this.#triesLeft, 1);
    this.#fillActiveView();
  }

  /**
   * Answers JOIN or NEIGHBOR. Only a request of low priority can be rejected, so an isolated peer
   * always gets a neighbour ("Active View Management").
   */
  #onRequest(from: string, request: MessageOf<'join' | 'neighbour'>): void {
    // A contact can be this peer under another name.
    if (from === this.#self) {
      this.#failed.delete(this.#endRequest(request.epoch, 'self') ?? '');
      return;
    }
    if (request.type === 'neighbour' && this.#dropped.has(from)) {
      // A peer whose request has high priority would answer a rejection by asking again at once.
      if (!request.isUrgent) this.#output.send(from, { type: 'reject', request: request.epoch });
      return;
    }
    const own = this.#requests.get(from);
    const hasRoom = this.active.size < this.#settings.activeSize || this.active.has(from);
    if (request.type === 'neighbour' && !request.isUrgent && !hasRoom && !own) {
      this.#output.send(from, { type: 'reject', request: request.epoch });
      this.#addToPassive([from]);
      return;
    }
    // If both peers asked at once, each picks the greater epoch, and so they agree on the link.
    const epoch = Math.max(request.epoch, own?.epoch ?? 0);
    this.#output.send(from, { type: 'accept', request: request.epoch, epoch });
    this.#addToActive(from, epoch);
    if (request.type !== 'join') return;
    for (const peer of this.active.keys())
      if (peer !== from)
        this.#output.send(peer, {
          type: 'forwardJoin',
          peer: from,
          ttl: this.#settings.activeWalk,
        });
  }

  #onAccept(from: string, { request, epoch }: MessageOf<'accept'>): void {
    const asked = this.#endRequest(request, 'accepted');
    if (asked !== undefined) {
      this.#contacts.noteAccepted(asked, from);
      this.#failed.delete(asked);
      this.#addToActive(from, epoch);
    } else if (this.active.get(from)?.epoch !== epoch) {
      this.#sendDisconnect(from, epoch);
    }
  }

  /**
   * Continues a new peer's random walk. The peer at its end adds the new peer to its active view,
   * and the peer at PRWL adds it to its passive view.
   */
  #onForwardJoin(from: string, { peer, ttl }: MessageOf<'forwardJoin'>): void {
    const { activeWalk, passiveWalk } = this.#settings;
    const next = ttl > 0 ? this.#pickNeighbour(from, peer) : undefined;
    if (next === undefined) {
      this.#sendRequest(peer, 'highPriority');
      return;
    }
    if (ttl === passiveWalk) this.#addToPassive([peer]);
    this.#output.send(next, { type: 'forwardJoin', peer, ttl: Math.min(ttl, activeWalk) - 1 });
  }

  #onDisconnect(from: string, { epoch, isLeaving }: MessageOf<'disconnect'>): void {
    if (this.active.get(from)?.epoch === epoch) {
      this.#removeFromActive(from, isLeaving ? 'left' : 'replaced');
      if (!isLeaving) this.#addToPassive([from]);
      if (!isLeaving && this.#hasHighPriority) this.#evictions++;
      // The sender has just shown that it has no room, so it is not asked again.
      this.#rejecters.add(from);
    }
    if (!isLeaving) return;
    this.#failed.delete(from);
    this.#contacts.forget(from);
    this.#removeFromPassive(from);
    // A contact that leaves is retried. Contacts that restart know only each other, and would
    // otherwise form a second overlay with every peer that joins later.
    for (const contact of this.#contacts.leadingTo(from)) this.#failed.add(contact);
  }

  #probeContactsIfDue(): void {
    const epoch = this.#contacts.heartbeat(this.#isLacking);
    if (epoch === undefined) return;
    for (const contact of this.#contacts.addresses) {
      if (this.#isInView(contact) || this.#requests.has(contact)) continue;
      this.#output.redial?.(contact);
      this.#output.send(contact, { type: 'ping', epoch });
    }
  }

  /** Links to the peer that a contact has led to, if that peer may be on another island. */
  #onProbeAnswer(from: string): void {
    if (this.#isInView(from)) return;
    if (this.#isLacking) {
      this.#sendRequest(from, 'join');
      return;
    }
    if (this.#contacts.hasMet(from) || [...this.#evicted].includes(from)) return;
    // In a group that is larger than the views, most peers are strangers to each other. Only one
    // peer in a view's worth then acts, which still makes about one for the smallest such island.
    const { activeSize, passiveSize } = this.#settings;
    const knowsAll = this.passive.length < passiveSize && this.#evicted.length === 0;
    if (!knowsAll && this.#random.below(activeSize + passiveSize) > 0) return;
    if (this.#sendRequest(from, 'highPriority')) this.#contacts.noteMet(from);
  }

  #isInView(peer: string): boolean {
    return peer === this.#self || this.active.has(peer) || this.passive.includes(peer);
  }

  /** Whether this peer has room for a neighbour, and knows nobody to ask. */
  get #isLacking(): boolean {
    return this.active.size < this.#settings.activeSize && this.passive.length === 0;
  }

  #onShuffle(from: string, message: MessageOf<'shuffle'>): void {
    const { origin, peers } = message;
    const ttl = Math.min(message.ttl, this.#settings.activeWalk) - 1;
    const next = ttl > 0 ? this.#pickNeighbour(from, origin) : undefined;
    if (next !== undefined) {
      this.#output.send(next, { type: 'shuffle', origin, ttl, peers });
    } else if (origin !== this.#self) {
      const given = this.#random.sample(this.passive, peers.length + 1);
      this.#output.send(origin, { type: 'shuffleReply', peers: given });
      this.#addToPassive([origin, ...peers], given);
    }
  }

  #sendRequest(peer: string | undefined, kind: 'join' | 'highPriority' | 'lowPriority'): boolean {
    if (
      peer === undefined ||
      peer === this.#self ||
      this.active.has(peer) ||
      this.#requests.has(peer) ||
      this.#dropped.has(peer)
    )
      return false;
    if (this.#requests.size >= MAX_REQUESTS) return false;
    const epoch = this.#random.id();
    this.#requests.set(peer, { epoch, silentHeartbeats: 0, isWorthRetrying: kind === 'join' });
    if (this.#contacts.addresses.includes(peer)) this.#output.redial?.(peer);
    this.#output.send(
      peer,
      kind === 'join'
        ? { type: 'join', epoch }
        : { type: 'neighbour', epoch, isUrgent: kind === 'highPriority' },
    );
    return true;
  }

  /**
   * Ends the request with this epoch, and returns the address that it was sent to. The reply may
   * have come under another name.
   */
  #endRequest(epoch: number, outcome: JoinOutcome): string | undefined {
    const [peer] = [...this.#requests].find(([, request]) => request.epoch === epoch) ?? [];
    if (peer !== undefined) this.#removeRequest(peer, outcome);
    return peer;
  }

  #removeRequest(peer: string, outcome: JoinOutcome): void {
    this.#requests.get(peer)?.onEnd?.(outcome);
    this.#requests.delete(peer);
  }

  #fillActiveView(): void {
    const { activeSize } = this.#settings;
    if (this.active.size >= activeSize) this.#triesLeft = 0;
    const isUrgent = this.#hasHighPriority;
    while (isUrgent && this.passive.length === 0 && this.#evicted.length > 0)
      this.#addToPassive([this.#evicted.pop() as string]);
    while (
      (isUrgent || this.#triesLeft > 0) &&
      this.active.size + this.#requests.size < activeSize
    ) {
      if (!this.#sendRequest(this.#pickCandidate(), isUrgent ? 'highPriority' : 'lowPriority'))
        break;
    }
  }

  /**
   * Whether this peer's requests have high priority. The paper gives that only to a peer with an
   * empty active view. But a few peers that have only each other would then be rejected by all
   * around them, whose views may be full of dead peers.
   */
  get #hasHighPriority(): boolean {
    return (
      this.active.size < Math.min(3, this.#settings.activeSize / 2) &&
      this.#evictions <= MAX_EVICTIONS
    );
  }

  /**
   * Adds a neighbour. If the view is full, a random neighbour gets a DISCONNECT and moves to the
   * passive view.
   */
  #addToActive(peer: string, epoch: number): void {
    const isNew = !this.active.has(peer);
    if (isNew && this.active.size >= this.#settings.activeSize)
      this.#moveToPassive(this.#pickNeighbour() as string);
    this.active.set(peer, { epoch, silentHeartbeats: 0 });
    this.#removeRequest(peer, 'accepted');
    this.#dropped.delete(peer);
    this.#failed.delete(peer);
    this.#removeFromPassive(peer);
    // A neighbour that asks again has restarted, or has dropped the link unannounced. It has lost
    // its state of the link, so the tree must reset its own.
    if (!isNew) this.#output.gone(peer, 'replaced');
    this.#output.discovered(peer);
  }

  #moveToPassive(neighbour: string): void {
    this.#sendDisconnect(neighbour, this.active.get(neighbour)?.epoch as number);
    this.#removeFromActive(neighbour, 'replaced');
    this.#addToPassive([neighbour]);
  }

  #removeFromActive(peer: string, reason: GoneReason): void {
    this.active.delete(peer);
    this.#output.gone(peer, reason);
    this.#rejecters.clear();
    this.#triesLeft = Math.max(
      this.#triesLeft,
      reason === 'replaced' ? TRIES_AFTER_DISCONNECT : this.#settings.passiveSize,
    );
  }

  #sendDisconnect(peer: string, epoch: number): void {
    this.#output.send(peer, { type: 'disconnect', epoch, isLeaving: false });
  }

  /**
   * Adds peers to the passive view. When it is full, the peers in `spare` are evicted first, and
   * then random ones. A shuffle passes the peers that it has just sent, which the other side now
   * knows ("Passive View Management").
   */
  #addToPassive(peers: readonly string[], spare: readonly string[] = []): void {
    const { passive } = this;
    let nextSpare = 0;
    for (const peer of peers) {
      if (peer === this.#self || this.active.has(peer) || passive.includes(peer)) continue;
      let place = passive.length < this.#settings.passiveSize ? passive.length : -1;
      while (place < 0 && nextSpare < spare.length) place = passive.indexOf(spare[nextSpare++]);
      if (place < 0) place = this.#random.below(passive.length);
      if (place < passive.length) this.#evicted.push(passive[place]);
      if (this.#evicted.length > 2 * this.#settings.passiveSize) this.#evicted.shift();
      passive[place] = peer;
    }
  }

  #removeFromPassive(peer: string): void {
    const place = this.passive.indexOf(peer);
    if (place >= 0) this.passive.splice(place, 1);
  }

  #pickNeighbour(...except: string[]): string | undefined {
    return this.#random.pick([...this.active.keys()].filter((peer) => !except.includes(peer)));
  }

  /**
   * Picks a passive peer to ask. A request of high priority cannot be rejected, so it may also go
   * to a peer that has rejected one before.
   */
  #pickCandidate(): string | undefined {
    const isFresh = (peer: string): boolean =>
      !this.#requests.has(peer) &&
      !this.#dropped.has(peer) &&
      (this.#hasHighPriority || !this.#rejecters.has(peer));
    return this.#random.pick(this.passive.filter(isFresh));
  }
}
