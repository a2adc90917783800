// Keeps a link that the user has dropped from coming straight back. A peer with few neighbours asks
// its passive view at once, and that is where HyParView puts the peer at the other end.

/** A peer is kept away for two `peerTimeout`s, which outlasts a request that it sends at once. */
const DROPPED_HEARTBEATS = 10;

/** The peers that are neither asked nor accepted as neighbours for now. */
export class DroppedPeers {
  readonly #heartbeatsLeft = new Map<string, number>();

  add(peer: string): void {
    this.#heartbeatsLeft.set(peer, DROPPED_HEARTBEATS);
  }

  delete(peer: string): void {
    this.#heartbeatsLeft.delete(peer);
  }

  has(peer: string): boolean {
    return this.#heartbeatsLeft.has(peer);
  }

  heartbeat(): void {
    for (const [peer, left] of this.#heartbeatsLeft)
      if (left > 0) this.#heartbeatsLeft.set(peer, left - 1);
      else this.#heartbeatsLeft.delete(peer);
  }
}
