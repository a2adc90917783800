// Clients of each Redis library, which last for the current test.

import { createRequire } from 'node:module';
import * as ioredis from 'ioredis';
import * as iovalkey from 'iovalkey';
import { createClient, createCluster, createSentinel } from 'redis';
import { onTestFinished } from 'vitest';
import { SENTINEL_NAME } from './redis-servers.js';

const ignore = () => {};
const addressOf = ({ host, port }) => ({ host, port });

function likeIoredis({ Redis, Cluster }) {
  const kept = (client) => {
    onTestFinished(() => client.disconnect());
    return client.on('error', ignore);
  };
  return {
    hasKeyPrefix: true,
    single: async (server, options?) => kept(new Redis({ ...addressOf(server), ...options })),
    cluster: async (nodes, options?) => kept(new Cluster(nodes.map(addressOf), options)),
    sentinel: async (sentinel) =>
      kept(new Redis({ sentinels: [addressOf(sentinel)], name: SENTINEL_NAME })),
  };
}

function connected(client) {
  onTestFinished(async () => {
    if (client.isOpen) await client.destroy();
  });
  return client.on('error', ignore).connect();
}

export const libraries = {
  ioredis: likeIoredis(ioredis),
  iovalkey: likeIoredis(iovalkey),
  'node-redis': {
    // The option came with version 6.1, and test/matrix/lowest-peers.js runs an older one.
    hasKeyPrefix: !createRequire(import.meta.url)('redis/package.json').version.startsWith('6.0.'),
    single: (server, options?) => connected(createClient({ url: server.url, ...options })),
    cluster: (nodes, options?) =>
      connected(createCluster({ rootNodes: nodes.map(({ url }) => ({ url })), ...options })),
    sentinel: (sentinel) =>
      connected(createSentinel({ name: SENTINEL_NAME, sentinelRootNodes: [addressOf(sentinel)] })),
  },
};
