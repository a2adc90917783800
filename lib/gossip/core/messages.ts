// What peers send each other. Any change to it needs a new version in PROTOCOL.

import { bytes, count, flag, list, text, union, type ValueOf } from '../../net/schema.js';

export const PROTOCOL = 'gossip/1';

export const MAX_PAYLOAD_BYTES = 1024 * 1024;
export const MAX_SHUFFLED = 64;
export const MAX_ANNOUNCED = 1024;

const peers = list(text, MAX_SHUFFLED + 1);
const ids = list(count, MAX_ANNOUNCED);

/** An epoch is a random number that names one lifetime of a link, so that no message outlives it. */
const membership = {
  /** A request that is never refused, and that the contact spreads. */
  join: { epoch: count },
  forwardJoin: { peer: text, ttl: count },
  neighbour: { epoch: count, isUrgent: flag },
  /** `epoch` differs from `request` when two requests have crossed. */
  accept: { request: count, epoch: count },
  reject: { request: count },
  disconnect: { epoch: count, isLeaving: flag },
  ping: { epoch: count },
  shuffle: { origin: text, ttl: count, peers },
  shuffleReply: { peers },
};

const broadcast = {
  /** `ageTicks` is how long it has waited for grafts, all along its way. */
  gossip: { id: count, origin: text, hops: count, ageTicks: count, payload: bytes },
  announce: { ids },
  graft: { ids },
  prune: {},
};

export const messageCodec = union({ ...membership, ...broadcast });

export type Message = ValueOf<typeof messageCodec>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;
export type MembershipMessage = MessageOf<keyof typeof membership>;
export type BroadcastMessage = MessageOf<keyof typeof broadcast>;

/** 'replaced' is a peer that is alive, where one of the two has made room for another. */
export type GoneReason = 'left' | 'failed' | 'replaced';

/** Where a core's work goes. None of these may call back into the core. */
export interface Output {
  /** What one peer sends another must arrive in order, if at all. */
  send(to: string, message: Message): void;
  discovered(peer: string): void;
  gone(peer: string, reason: GoneReason): void;
  deliver(message: MessageOf<'gossip'>): void;
}
