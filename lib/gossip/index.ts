export type { GossipOptions } from './options.js';
export { type GossipEvents, GossipPeer } from './peer.js';
