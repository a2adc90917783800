// Each store passes the turn in its own way, and each must pass the new metadata with it.

import { Redis } from 'ioredis';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { KvClient, KvLeaseStore } from '../../dist/kv/index.js';
import {
  DistributedLock,
  EtcdLeaseStore,
  FileLeaseStore,
  LeaseProvider,
  MemoryLeaseStore,
  PostgresLeaseStore,
  RedisLeaseStore,
} from '../../dist/lease/index.js';
import { ownQueueOf } from '../../dist/lease/queue/own-queues.js';
import { RecordQueue } from '../../dist/lease/queue/record-queue.js';
import { temporaryFolder } from '../support/folders.js';
import { remoteOf } from '../support/lease-rig.js';
import { eventually } from '../support/nodes.js';
import { startRedis } from '../support/redis-servers.js';
import { startEtcd, startKvCluster, startPostgres } from '../support/servers.js';

const OPTIONS = { ttl: 600_000 };
const increment = (count = 0) => count + 1;

async function running(starting) {
  const server = await starting;
  onTestFinished(server.stop);
  return server;
}

/** Each entry starts a server if it needs one, and returns a function that opens a store on it. */
const STORES = {
  memory() {
    const store = new MemoryLeaseStore();
    return () => store;
  },
  'two methods'() {
    const shared = new MemoryLeaseStore();
    return () => remoteOf(shared);
  },
  folder() {
    const folder = temporaryFolder();
    return () => new FileLeaseStore(folder);
  },
  async etcd() {
    const { endpoints } = await running(startEtcd());
    return () => new EtcdLeaseStore({ endpoints });
  },
  async postgres() {
    const { url } = await running(startPostgres());
    return () => {
      const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
      onTestFinished(() => pool.end());
      return new PostgresLeaseStore(pool);
    };
  },
  async redis() {
    const { url } = await running(startRedis());
    return () => {
      const client = new Redis(url).on('error', () => {});
      onTestFinished(() => client.disconnect());
      return new RedisLeaseStore(client);
    };
  },
  async 'key-value store'() {
    const { endpoints } = await running(startKvCluster({ size: 1 }));
    return async () => {
      const kv = await KvClient.connect(endpoints);
      onTestFinished(() => kv.close());
      return new KvLeaseStore(kv);
    };
  },
};

for (const [name, start] of Object.entries(STORES)) {
  const tags = ['one-backend', ...['etcd', 'postgres', 'redis'].filter((tag) => tag === name)];

  test(`${name}: a waiter gets the metadata of the release before it`, { tags }, async () => {
    const open = await start();
    const [ours, theirs] = [await open(), await open()];
    const [a, b] = [ours, theirs].map((store) => new LeaseProvider(store, 'job', OPTIONS));
    const queue = ownQueueOf(ours) ?? new RecordQueue(ours);
    const { signal } = new AbortController();
    const untilQueued = () =>
      eventually(
        async () => (await queue.visit('job', { keep: [], leave: [] }, signal)).first,
      ).toBeDefined();

    const first = await a.acquire({ metadata: 1 });
    const waiting = b.acquire();
    await untilQueued();
    expect(await a.release(first, { metadata: increment })).toBe(true);
    const second = await waiting;
    expect(second.metadata).toBe(2);
    expect(await b.release(second, { metadata: increment })).toBe(true);

    // A lock's waiter can be made the holder by the release itself. Its own release must not bring
    // back the metadata that it saw while it waited.
    const guard = a.hold(await a.acquire());
    const locking = new DistributedLock(theirs, 'job', OPTIONS).acquire();
    await untilQueued();
    expect(await a.release(guard, { metadata: increment })).toBe(true);
    await (await locking).release();
    expect(await a.read()).toMatchObject({ holder: undefined, metadata: 4 });

    const lost = await a.acquire();
    await b.forceRelease();
    expect([await a.release(lost, { metadata: 0 }), (await b.read()).metadata]).toEqual([false, 4]);
  });
}
