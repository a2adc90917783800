import { Chance } from './chance.js';
import { HyParView, type ViewSettings } from './hyparview.js';
import type { Message, Output } from './messages.js';
import { Plumtree, type TreeSettings } from './plumtree.js';

/** A peer's views, and the broadcast tree that grows on them. */
export class GossipCore {
  readonly views: HyParView;
  readonly tree: Plumtree;
  readonly #self: string;
  readonly #chance: Chance;

  constructor(
    self: string,
    settings: ViewSettings & TreeSettings,
    random: () => number,
    output: Output,
  ) {
    this.#self = self;
    this.#chance = new Chance(random);
    this.tree = new Plumtree(settings, output);
    this.views = new HyParView(self, settings, this.#chance, {
      send: (to, message) => output.send(to, message),
      discovered: (peer) => {
        this.tree.addNeighbour(peer);
        output.discovered(peer);
      },
      gone: (peer, reason) => {
        this.tree.removeNeighbour(peer);
        output.gone(peer, reason);
      },
    });
  }

  /** Returns the message's id. */
  broadcast(payload: Uint8Array): number {
    const id = this.#chance.id();
    this.tree.broadcast(id, this.#self, payload);
    return id;
  }

  step(from: string, message: Message): void {
    this.views.hear(from);
    switch (message.type) {
      case 'gossip':
      case 'announce':
      case 'graft':
      case 'prune':
        this.tree.step(from, message);
        break;
      default:
        this.views.step(from, message);
    }
  }

  beat(): void {
    this.views.beat();
    this.tree.recent.beat();
  }
}
