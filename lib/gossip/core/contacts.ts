// Merges islands. A contact may be a name or a balancer that leads to another peer each time, so
// peers that joined through the same address need not have met. HyParView never asks a contact again.
//
// Joining again would evict neighbours in a healthy overlay. So a peer first probes: it sends a
// contact a ping with an epoch that no link has. Whoever receives that answers under its own name
// with a DISCONNECT of that epoch, and changes nothing. Every version of `gossip/1` does so.

import { backOffMs } from '../../core/back-off.js';
import type { Random } from './random.js';

/** The mean gap between probes while a peer lacks neighbours, and knows nobody else to ask. */
const LACKING_GAP_HEARTBEATS = 8;
/**
 * Peers that probe at equal gaps always come in the same order, so a balancer that takes turns can
 * lead each of them to its own island for good. That gap therefore varies by this much either way.
 */
const LACKING_JITTER_HEARTBEATS = 3;
/** For any other peer the gap doubles, because most islands form when their peers start. */
const FIRST_GAP_HEARTBEATS = 32;
const MAX_GAP_HEARTBEATS = 512;
const MAX_MET = 64;
/** The most contacts that a peer starts with, and the most that it keeps from later joins. */
export const MAX_CONTACTS = 16;

/** A peer's contacts, whom they have led to, and when to probe them. */
export class Contacts {
  readonly #random: Random;
  /** Maps each contact's address to the name under which it last accepted this peer. */
  readonly #names = new Map<string, string>();
  /** The contacts that were added after the start, oldest first. */
  readonly #later = new Set<string>();
  /** The peers that contacts have led to, and that have been neighbours since. */
  readonly #met = new Set<string>();
  /** The epoch of the latest probe, and how many more answers it can have. */
  #probe = { epoch: -1, answersLeft: 0 };
  #idleHeartbeats = 0;
  #gapHeartbeats: number | undefined;
  #lackingGapHeartbeats = LACKING_GAP_HEARTBEATS;
  #rounds = 0;

  constructor(random: Random) {
    this.#random = random;
  }

  get addresses(): string[] {
    return [...this.#names.keys()];
  }

  add(address: string): void {
    if (!this.#names.has(address)) this.#names.set(address, address);
  }

  /** Adds a contact after the start. Only the latest are kept, beside those of the start. */
  addLater(address: string): void {
    if (this.#names.has(address) && !this.#later.delete(address)) return;
    this.add(address);
    this.#later.add(address);
    if (this.#later.size <= MAX_CONTACTS) return;
    const [oldest] = this.#later;
    this.#later.delete(oldest);
    this.#names.delete(oldest);
  }

  /** Returns the contacts at which `name` last accepted this peer. */
  leadingTo(name: string): string[] {
    return this.addresses.filter((address) => this.#names.get(address) === name);
  }

  /** Notes that `name` has accepted a request that was sent to `address`. */
  noteAccepted(address: string, name: string): void {
    if (!this.#names.has(address)) return;
    this.#names.set(address, name);
    this.noteMet(name);
  }

  noteMet(name: string): void {
    this.#met.add(name);
    if (this.#met.size > MAX_MET) this.#met.delete(this.#met.values().next().value as string);
  }

  /** A peer that has failed or left may come back under the same name, on another island. */
  forget(name: string): void {
    this.#met.delete(name);
  }

  hasMet(name: string): boolean {
    return this.#met.has(name);
  }

  /** Advances time by one heartbeat, and returns the epoch of a probe if one is due. */
  heartbeat(isLacking: boolean): number | undefined {
    if (this.#names.size === 0) return undefined;
    this.#gapHeartbeats ??= this.#nextGap();
    if (++this.#idleHeartbeats < (isLacking ? this.#lackingGapHeartbeats : this.#gapHeartbeats))
      return undefined;
    this.#idleHeartbeats = 0;
    if (isLacking) this.#lackingGapHeartbeats = this.#nextLackingGap();
    else this.#gapHeartbeats = this.#nextGap();
    this.#probe = { epoch: this.#random.id(), answersLeft: this.#names.size };
    return this.#probe.epoch;
  }

  /** Whether a DISCONNECT with this epoch answers the latest probe. */
  takeAnswer(epoch: number): boolean {
    return epoch === this.#probe.epoch && this.#probe.answersLeft-- > 0;
  }

  #nextLackingGap(): number {
    const jitter = this.#random.below(2 * LACKING_JITTER_HEARTBEATS + 1);
    return LACKING_GAP_HEARTBEATS - LACKING_JITTER_HEARTBEATS + jitter;
  }

  /** The jitter keeps peers that started together from probing together. */
  #nextGap(): number {
    const gap = backOffMs(this.#rounds++, FIRST_GAP_HEARTBEATS, MAX_GAP_HEARTBEATS);
    return gap + this.#random.below(gap / 2);
  }
}
