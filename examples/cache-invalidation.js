// Servers that each cache a database, and tell each other what has changed, without a broker.

import { setTimeout as pause } from 'node:timers/promises';
import { GossipPeer } from 'latchwork/gossip';

/** A broadcast can be lost, so every entry expires too. Gossip only makes that happen sooner. */
const TTL_MS = 60_000;

const database = new Map([['price', 10]]);

class Server {
  #cache = new Map();

  constructor(peer) {
    this.peer = peer;
    // Forgetting a key twice, or in any order, is harmless. Sending the new value would not be.
    peer.on('message', (key) => this.#cache.delete(Buffer.from(key).toString()));
  }

  /** The promise is what is cached, so an invalidation also discards a read that is under way. */
  read(key) {
    if (!(this.#cache.get(key)?.expiresAt > performance.now()))
      this.#cache.set(key, {
        value: Promise.resolve(database.get(key)),
        expiresAt: performance.now() + TTL_MS,
      });
    return this.#cache.get(key).value;
  }

  async write(key, value) {
    database.set(key, value);
    this.#cache.delete(key);
    await this.peer.broadcast(Buffer.from(key));
  }
}

const servers = [];
while (servers.length < 20) {
  const contacts = servers.slice(0, 2).map(({ peer }) => peer.address);
  servers.push(new Server(await GossipPeer.start({ listen: '127.0.0.1:0', contacts })));
}

const countAt = async (price) =>
  (await Promise.all(servers.map((server) => server.read('price')))).filter(
    (each) => each === price,
  ).length;

console.log(`${await countAt(10)} servers have cached the old price`);
await servers[7].write('price', 12);
while ((await countAt(10)) > 0) await pause(5);
console.log(`${await countAt(12)} servers have the new price`);

await Promise.all(servers.map(({ peer }) => peer.close()));
