// The messages that peers send each other. Any change to their encoding needs a new version in
// PROTOCOL.

import { bytes, count, flag, list, text, union, type ValueOf } from '../../net/schema.js';

export const PROTOCOL = 'gossip/1';

export const MAX_PAYLOAD_BYTES = 1024 * 1024;
export const MAX_SHUFFLED = 64;
export const MAX_ANNOUNCED = 1024;

const peers = list(text, MAX_SHUFFLED + 1);
const ids = list(count, MAX_ANNOUNCED);

/**
 * HyParView's messages. An epoch is a random number that names one lifetime of a link, so that a
 * late message cannot affect a newer link between the same peers.
 */
const membership = {
  /** JOIN is never rejected. The contact announces the new peer with FORWARDJOIN. */
  join: { epoch: count },
  forwardJoin: { peer: text, ttl: count },
  /** NEIGHBOR. `isUrgent` is the paper's high priority. */
  neighbour: { epoch: count, isUrgent: flag },
  /** `epoch` differs from `request` when two requests have crossed. */
  accept: { request: count, epoch: count },
  reject: { request: count },
  disconnect: { epoch: count, isLeaving: flag },
  ping: { epoch: count },
  shuffle: { origin: text, ttl: count, peers },
  shuffleReply: { peers },
};

/** Plumtree's messages. */
const broadcast = {
  /** `ageTicks` is the total time that the message has spent in caches, waiting for a GRAFT. */
  gossip: { id: count, origin: text, hops: count, ageTicks: count, payload: bytes },
  /** The paper's IHAVE. */
  announce: { ids },
  graft: { ids },
  prune: {},
};

export const messageCodec = union({ ...membership, ...broadcast });

export type Message = ValueOf<typeof messageCodec>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;
export type MembershipMessage = MessageOf<keyof typeof membership>;
export type BroadcastMessage = MessageOf<keyof typeof broadcast>;

/**
 * Why a peer is no longer a neighbour. 'replaced' means that it is alive, and that one of the two
 * made room for another peer or dropped the link on request.
 */
export type GoneReason = 'left' | 'failed' | 'replaced';

/** Where a core's work goes. None of these may call back into the core. */
export interface Output {
  /** The messages from one peer to another must arrive in order, if at all. */
  send(to: string, message: Message): void;
  /** Makes the next message to `address` use a new connection, which may lead to another peer. */
  redial?(address: string): void;
  discovered(peer: string): void;
  gone(peer: string, reason: GoneReason): void;
  deliver(message: MessageOf<'gossip'>): void;
}
