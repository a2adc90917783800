import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient, createClientPool, RESP_TYPES } from 'redis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
// A store and its queue must come from the same copy of the code, and the bundle hides the queue.
import {
  checkLeaseStore,
  DistributedLock,
  DistributedReaderWriterLock,
  DistributedSemaphore,
  LeaseProvider,
  RedisLeaseStore,
  runOnce,
} from '../../dist/lease/index.js';
import { ownQueueOf } from '../../dist/lease/queue/own-queues.js';
import { newAuthority } from '../support/certificates.js';
import { expectFencedContention, FENCED_TIMEOUT_MS } from '../support/fenced-contention.js';
import { root } from '../support/folders.js';
import { script } from '../support/node.js';
import { queueContract } from '../support/queue-contract.js';
import { libraries } from '../support/redis-clients.js';
import { startRedis, startRedisCluster, startRedisSentinel } from '../support/redis-servers.js';

const LIBRARIES = Object.entries(libraries);
const LONG_TTL = 600_000;
const { signal } = new AbortController();
const eventually = (read) => expect.poll(read, { timeout: 40_000, interval: 10 });
const failsWith = (promise, code, message = /./) =>
  expect(promise).rejects.toMatchObject({ code, message: expect.stringMatching(message) });

async function started(start, options?) {
  const server = await start(options);
  onTestFinished(() => server.stop());
  return server;
}

function listenerOf(store, name) {
  const notices = [];
  const listener = ownQueueOf(store).listen(name, (grant) =>
    notices.push(grant ?? listener.isLive),
  );
  onTestFinished(() => listener.close());
  return { listener, notices };
}

/** Checks that a commit through `sender` reaches a waiter of `receiver` as a grant. */
async function expectHandOver(sender, receiver, name = randomUUID()) {
  const { listener, notices } = listenerOf(receiver, name);
  await eventually(() => listener.isLive).toBe(true);
  const id = `${ownQueueOf(receiver).address}.1`;
  const keep = [{ id, ttl: LONG_TTL, request: '' }];
  await ownQueueOf(receiver).visit(name, { keep, leave: [] }, signal);
  const commit = { expected: 0n, value: 'granted', ttl: 0, first: id, action: 'hand-over' };
  const version = await ownQueueOf(sender).commit(name, commit, signal);
  await eventually(() => notices).toContainEqual({ id, version });
}

/** Each store takes one lock five times. Checks that they exclude each other, with rising tokens. */
async function expectTurns(stores, name = randomUUID()) {
  const steps = [];
  const takeTurns = async (store) => {
    const lock = new DistributedLock(store, name, { ttl: LONG_TTL });
    for (let turn = 0; turn < 5; turn++) {
      await lock.run(async ({ fencingToken }) => {
        steps.push(fencingToken);
        await store.get(name);
        steps.push(fencingToken);
      });
    }
  };
  await Promise.all(stores.map(takeTurns));
  expect(steps).toEqual(steps.toSorted((a, b) => Number(a - b)));
  expect(new Set(steps).size).toBe(5 * stores.length);
}

test('a wrong argument is named', () => {
  expect(() => new RedisLeaseStore('redis://127.0.0.1')).toThrow(/^client must be a client of/);
  expect(() => new RedisLeaseStore(createClient(), { prefix: 1 })).toThrow(/^options.prefix/);
});

describe('Redis', { tags: ['redis'] }, () => {
  let server: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server?.stop());

  const newStore = async (options?) =>
    new RedisLeaseStore(await libraries.ioredis.single(server), options);

  describe.each(LIBRARIES)('with %s', (_, library) => {
    test('keeps the contract', async () =>
      checkLeaseStore(new RedisLeaseStore(await library.single(server))));

    describe('its queue', () => {
      const newQueue = async () => ownQueueOf(new RedisLeaseStore(await library.single(server)));
      queueContract(() => Promise.all([newQueue(), newQueue()]), { isAtomic: true });
    });

    test.runIf(library.hasKeyPrefix)(
      "puts keys and channels under the client's own prefix",
      async () => {
        const [keyPrefix, name] = [`${randomUUID()}:`, 'a {b} %7B'];
        const store = new RedisLeaseStore(await library.single(server, { keyPrefix }));
        await expectHandOver(await newStore({ prefix: `${keyPrefix}latchwork:` }), store, name);
        expect(await server.call('KEYS', `${keyPrefix}*`)).toEqual([
          `${keyPrefix}latchwork:{a %7Bb%7D %257B}`,
        ]);
      },
    );

    test('sends a script again after a flush, and otherwise only its digest', async () => {
      const [store, name] = [new RedisLeaseStore(await library.single(server)), randomUUID()];
      const version = await store.compareAndSet(name, 0n, 'value');
      await server.call('SCRIPT', 'FLUSH');
      await server.call('CONFIG', 'RESETSTAT');
      for (let read = 0; read < 3; read++) expect((await store.get(name)).version).toBe(version);
      const statistics = await server.call('INFO', 'commandstats');
      expect(statistics).toMatch(/cmdstat_eval:calls=1,/);
      expect(statistics).toMatch(/cmdstat_evalsha:calls=3,/);
    });

    test('reports a killed subscription, and subscribes again', async () => {
      const store = new RedisLeaseStore(await library.single(server));
      const { notices } = listenerOf(store, 'killed');
      await eventually(() => notices).toEqual([true]);
      await server.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await eventually(() => notices).toEqual([true, false, true]);
      await expectHandOver(await newStore(), store);
    });

    test('fails at once when the client is closed', async () => {
      const client = await library.single(server);
      const lock = new DistributedLock(new RedisLeaseStore(client), randomUUID());
      await lock.run(() => {});
      await client.quit();
      await failsWith(lock.acquire(), 'ERR_DISPOSED');
    });

    test.each([
      ['subscribe', ['+@all', '-subscribe', 'allchannels']],
      ['publish', ['+@all', '-publish', 'allchannels']],
      ['use channels', ['+@all', 'resetchannels']],
    ])('polls for a user who may not %s', async (_, rules) => {
      const login = { username: randomUUID(), password: 'secret' };
      await server.call('ACL', 'SETUSER', login.username, 'on', '>secret', '~*', ...rules);
      const stores = [
        new RedisLeaseStore(await library.single(server, login)),
        new RedisLeaseStore(await library.single(server, login)),
      ];
      const { listener, notices } = listenerOf(stores[0], 'job');
      await eventually(async () => String(await server.call('ACL', 'LOG'))).toContain(
        login.username,
      );
      await expectTurns(stores);
      expect([listener.isLive, notices]).toEqual([false, []]);
    });
  });

  test.each([
    ['ioredis on RESP2', () => libraries.ioredis.single(server, { protocol: 2 })],
    [
      'ioredis with RESP3 replies, pipelining and a lazy connection',
      () =>
        libraries.ioredis.single(server, {
          replyMapping: 'resp3',
          stringNumbers: true,
          enableAutoPipelining: true,
          lazyConnect: true,
        }),
    ],
    [
      'iovalkey without an offline queue',
      () => libraries.iovalkey.single(server, { enableOfflineQueue: false }),
    ],
    ['node-redis on RESP2', () => libraries['node-redis'].single(server, { RESP: 2 })],
    [
      'node-redis on RESP3 with strings as buffers',
      async () =>
        (await libraries['node-redis'].single(server, { RESP: 3 })).withTypeMapping({
          [RESP_TYPES.BLOB_STRING]: Buffer,
        }),
    ],
    [
      'a pool of node-redis',
      async () => {
        const pool = createClientPool({ url: server.url });
        onTestFinished(() => pool.destroy());
        await pool.connect();
        return pool;
      },
    ],
  ])('works through %s', async (_, connect) => {
    const store = new RedisLeaseStore(await connect());
    await expectTurns([store, await newStore()]);
    await expectHandOver(store, store, `я ${randomUUID()}\n`);
  });

  test('a node-redis client works once its connect() has been called', async () => {
    const client = createClient({ url: server.url });
    const lock = new DistributedLock(new RedisLeaseStore(client), randomUUID());
    await failsWith(lock.acquire(), 'ERR_DISPOSED', /connect\(\)/);
    const connecting = client.connect();
    onTestFinished(() => client.destroy());
    expect(await lock.run(() => 'held')).toBe('held');
    await connecting;
  });

  test('one try by a newcomer takes over from a dead holder', async () => {
    const name = randomUUID();
    const store = await newStore();
    await new LeaseProvider(store, name, { ttl: 100 }).acquire();
    await eventually(async () => (await store.get(name)).ageMs).toBeGreaterThan(100);
    expect(await new LeaseProvider(await newStore(), name).tryAcquire()).toBeDefined();
  });

  const lockOf = (store, name) => new DistributedLock(store, name, { ttl: LONG_TTL });
  const release = (guard) => guard.release();

  test.each([
    ['a lock', lockOf, release],
    ['a lock whose record is lost', lockOf, (_, key) => server.call('DEL', key)],
    [
      'a semaphore',
      (store, name) => new DistributedSemaphore(store, name, 1, { ttl: LONG_TTL }),
      release,
    ],
    [
      'a writer',
      (store, name) => new DistributedReaderWriterLock(store, name, { ttl: LONG_TTL }).write,
      release,
    ],
  ])('the waiters for %s are served in order, with rising tokens', async (_, open, free) => {
    const name = randomUUID();
    const key = `latchwork:{${name}}`;
    const guard = await open(await newStore(), name).acquire();
    const waits = [];
    while (waits.length < 4) {
      waits.push(open(await newStore(), name).run(({ fencingToken }) => fencingToken));
      await eventually(() => server.call('ZCARD', `${key}:order`)).toBe(waits.length);
    }
    await free(guard, key);
    const tokens = [guard.fencingToken, ...(await Promise.all(waits))];
    expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => Number(a - b)));
    await guard.release();
  });

  test('one of several instances runs an occurrence', async () => {
    const [name, stores] = [randomUUID(), await Promise.all([1, 2, 3].map(() => newStore()))];
    let runs = 0;
    for (let round = 0; round < 2; round++)
      await Promise.all(stores.map((store) => runOnce(store, name, 1000, () => runs++)));
    expect(runs).toBe(1);
  });

  test('a watch ends on a write by another client, and on an abort', async () => {
    const [store, name] = [await newStore(), randomUUID()];
    const { listener } = listenerOf(store, 'other');
    await eventually(() => listener.isLive).toBe(true);
    const monitor = await (await libraries.ioredis.single(server)).monitor();
    onTestFinished(() => monitor.disconnect());
    const published = [];
    monitor.on('monitor', (_, words) => words[0] === 'PUBLISH' && published.push(words[2]));
    const watching = store.watch(name, 0n);
    await eventually(() => server.call('EXISTS', `latchwork:{${name}}:watchers`)).toBe(1);
    const version = await (await newStore()).compareAndSet(name, 0n, '');
    await watching;
    await eventually(() => published).toContain(`  w${name}`);
    const controller = new AbortController();
    const aborted = store.watch(name, version, { signal: controller.signal });
    controller.abort('stop');
    await expect(aborted).rejects.toBe('stop');
  });

  test('an abandoned queue vanishes, and the record stays', async () => {
    const [store, name] = [await newStore(), randomUUID()];
    await store.compareAndSet(name, 0n, '');
    const keep = [{ id: 'a.1', ttl: LONG_TTL, request: '' }];
    const queue = ownQueueOf(store);
    await queue.visit(name, { keep, leave: [] }, signal);
    expect(await server.call('KEYS', `*${name}*`)).toHaveLength(4);
    await queue.visit(name, { keep: [{ ...keep[0], ttl: 50 }], leave: [] }, signal);
    await eventually(() => server.call('KEYS', `*${name}*`)).toEqual([`latchwork:{${name}}`]);
    expect(await server.call('PTTL', `latchwork:{${name}}`)).toBe(-1);
  });

  test.each(['order', 'expiry', 'tickets'])(
    'a queue restarts if its %s is evicted',
    async (part) => {
      const [queue, name] = [ownQueueOf(await newStore()), randomUUID()];
      const enter = (id) =>
        queue.visit(
          name,
          { keep: [{ id, ttl: LONG_TTL, request: id }], leave: [], find: id },
          signal,
        );
      await enter('a.1');
      await server.call('DEL', `latchwork:{${name}}:${part}`);
      expect(await enter('a.2')).toMatchObject({ first: { request: 'a.2' }, position: 0 });
      expect(await enter('a.1')).toMatchObject({ first: { request: 'a.2' }, position: 1 });
    },
  );

  test('a visit and a commit run as many commands at 256 tickets as at 4', async () => {
    const own = await started(startRedis);
    const queue = ownQueueOf(new RedisLeaseStore(await libraries.ioredis.single(own)));
    const ticketOf = (index) => ({ id: `a.${index}`, ttl: LONG_TTL, request: '' });
    const commandsAt = async (length) => {
      const name = randomUUID();
      for (let index = 0; index < length; index++)
        await queue.visit(name, { keep: [ticketOf(index)], leave: [] }, signal);
      await own.call('CONFIG', 'RESETSTAT');
      await queue.visit(name, { keep: [ticketOf(length)], leave: ['a.1'], find: 'a.3' }, signal);
      const commit = { expected: 0n, value: '', ttl: 0, first: 'a.0', action: 'hand-over' };
      expect(await queue.commit(name, commit, signal)).toBeGreaterThan(0n);
      return (await own.call('INFO', 'commandstats')).match(/(eval|z|h[^e])\w*:calls=\d+/g).sort();
    };
    await commandsAt(4);
    const commands = await commandsAt(4);
    expect(commands).toContain('evalsha:calls=2');
    expect(await commandsAt(256)).toEqual(commands);
  });

  test('versions rise although the record is lost, or is ahead of the clock', async () => {
    const [store, name] = [await newStore(), randomUUID()];
    const lost = await store.compareAndSet(name, 0n, '');
    await server.call('DEL', `latchwork:{${name}}`);
    expect(await store.compareAndSet(name, 0n, '')).toBeGreaterThan(lost);
    const ahead = 2n * lost;
    await server.call('HSET', `latchwork:{${name}}`, 'version', ahead, 'time', ahead);
    expect(await store.get(name)).toEqual({ version: ahead, value: '', ageMs: 0 });
    expect(await store.compareAndSet(name, ahead, '')).toBe(ahead + 1n);
  });

  test("a dead waiter's ticket expires although the clock has gone back", async () => {
    const [queue, name] = [ownQueueOf(await newStore()), randomUUID()];
    const key = `latchwork:{${name}}`;
    await server.call('ZADD', `${key}:order`, 1, 'a.1');
    await server.call('ZADD', `${key}:expiry`, Date.now() + 3_600_000, 'a.1');
    await server.call('HSET', `${key}:tickets`, 'a.1', '50 request');
    const first = async () => (await queue.visit(name, { keep: [], leave: [] }, signal)).first;
    expect(await first()).toMatchObject({ id: 'a.1', expiresInMs: 50 });
    await eventually(first).toBeUndefined();
  });

  test('reads format 1', async () => {
    const file = join(root, 'test/fixtures/lease-redis-format-1/commands.jsonl');
    for (const line of readFileSync(file, 'utf8').trim().split('\n'))
      await server.call(...JSON.parse(line));
    const [store, name] = [await newStore(), '{jobs} 100%'];
    expect(await new LeaseProvider(store, name).read()).toMatchObject({
      version: 1797847760613606n,
      metadata: { runs: 7 },
    });
    const visit = { keep: [], leave: [], find: 'a.newer' };
    expect(await ownQueueOf(store).visit(name, visit, signal)).toMatchObject({
      first: { id: 'b.older', ttl: 3e12, request: 'first in line' },
      position: 1,
    });
  });

  test.each([
    ['a string', ['SET', 'text'], 'ERR_CORRUPT'],
    ['another hash', ['HSET', 'field', 'text'], 'ERR_CORRUPT'],
    ['a newer format', ['HSET', 'format', '2'], 'ERR_INCOMPATIBLE'],
  ])('leaves a key alone that holds %s', async (_, [command, ...words], code) => {
    const name = randomUUID();
    const key = `latchwork:{${name}}`;
    await server.call(command, key, ...words);
    const before = await server.call('DUMP', key);
    await failsWith(new DistributedLock(await newStore(), name).acquire(), code, new RegExp(name));
    expect(await server.call('DUMP', key)).toBe(before);
  });

  test('the rights in the docs are enough, and fewer fail at once', async () => {
    const page = readFileSync(join(root, 'docs/redis.md'), 'utf8');
    const words = /```\w*\n(ACL SETUSER .*?)\n```/s.exec(page)[1].split(/\s+/);
    await server.call(...words);
    const login = { username: 'locks', password: 'PASSWORD' };
    const stores = await Promise.all(
      LIBRARIES.map(async ([, { single }]) => new RedisLeaseStore(await single(server, login))),
    );
    await expectTurns(stores);
    for (const store of stores) await expectHandOver(store, store);
    await checkLeaseStore(stores[0]);
    for (const rule of ['-hset', 'resetkeys']) {
      await server.call('ACL', 'SETUSER', 'locks', rule);
      for (const store of stores)
        await failsWith(new DistributedLock(store, 'denied').acquire(), 'ERR_ACCESS');
    }
  });

  test('a missing or wrong password fails at once', async () => {
    const own = await started(startRedis, { password: 'secret' });
    const clients = [
      await libraries.ioredis.single(own),
      await libraries.ioredis.single(own, { password: 'wrong' }),
      await libraries.iovalkey.single(own),
      await libraries['node-redis'].single(own, { RESP: 2 }),
    ];
    for (const client of clients)
      await failsWith(
        new DistributedLock(new RedisLeaseStore(client), 'job').acquire(),
        'ERR_ACCESS',
      );
  });

  test('refuses a policy that can evict a record, also one that is set later', async () => {
    const own = await started(startRedis, { settings: ['maxmemory-policy allkeys-lru'] });
    const client = await libraries.ioredis.single(own);
    const early = new RedisLeaseStore(client);
    const run = (store, name) => new DistributedLock(store, name).run(() => 'held');
    expect(await run(early, 'job')).toBe('held');
    await own.call('CONFIG', 'SET', 'maxmemory', '1gb');
    await failsWith(run(new RedisLeaseStore(client), 'job'), 'ERR_UNSUPPORTED', /allkeys-lru,/);
    await failsWith(run(early, 'evicted'), 'ERR_UNSUPPORTED', /allkeys-lru,/);
    await own.call('CONFIG', 'SET', 'maxmemory-policy', 'volatile-lru');
    expect(await run(new RedisLeaseStore(client), 'evicted')).toBe('held');
  });

  test('a full server and a replica are only unavailable', async () => {
    const own = await started(startRedis, { settings: ['maxmemory 1'] });
    const lock = new DistributedLock(
      new RedisLeaseStore(await libraries.ioredis.single(own)),
      'job',
    );
    await failsWith(lock.tryAcquire(), 'ERR_UNAVAILABLE', /OOM/);
    await own.call('CONFIG', 'SET', 'maxmemory', '0');
    const primary = await started(startRedis);
    await own.call('REPLICAOF', primary.host, primary.port);
    await failsWith(lock.tryAcquire(), 'ERR_UNAVAILABLE', /READONLY|LOADING/);
    const waiting = lock.run(() => 'held');
    await own.call('REPLICAOF', 'NO', 'ONE');
    expect(await waiting).toBe('held');
  });

  test('notices arrive over TLS', async () => {
    const { tls, flags } = newAuthority()('/CN=redis');
    const [, ca, , cert, , key] = flags;
    const own = await started(startRedis, { tls: { ca, cert, key } });
    const url = `rediss://127.0.0.1:${own.tlsPort}`;
    const clients = [
      await libraries.ioredis.single(own, { port: own.tlsPort, tls }),
      await libraries.iovalkey.single(own, { port: own.tlsPort, tls }),
      await libraries['node-redis'].single({ url }, { socket: { tls: true, ...tls } }),
    ];
    for (const store of clients.map((client) => new RedisLeaseStore(client)))
      await expectHandOver(store, store);
  });

  describe('over time', () => {
    test('one connection serves all listeners, and closes some time after the last', async () => {
      const store = await newStore();
      const channels = () => server.call('PUBSUB', 'CHANNELS', `*${ownQueueOf(store).address}`);
      await store.get('job');
      expect(await channels()).toEqual([]);
      const listeners = ['a', 'b'].map((name) => listenerOf(store, name).listener);
      await eventually(() => listeners.every(({ isLive }) => isLive)).toBe(true);
      expect((await server.call('PUBSUB', 'NUMSUB', ...(await channels())))[1]).toBe(1);
      for (const listener of listeners) listener.close();
      const later = listenerOf(store, 'c').listener;
      expect(later.isLive).toBe(true);
      later.close();
      await eventually(channels).toEqual([]);
    });

    test.each([
      ['ioredis', 'new (await import("ioredis")).Redis(url)'],
      ['iovalkey', 'new (await import("iovalkey")).Redis(url)'],
      [
        'node-redis',
        'await (await import("redis")).createClient({ url, pingInterval: 50 }).connect()',
      ],
    ])('the connection for notices does not keep a process with %s alive', (_, connect) => {
      const { status, stdout, stderr } = script(`
        import { RedisLeaseStore } from './dist/lease/index.js';
        import { ownQueueOf } from './dist/lease/queue/own-queues.js';
        const url = '${server.url}';
        const client = ${connect};
        const queue = ownQueueOf(new RedisLeaseStore(client));
        const listener = await new Promise((resolve) => {
          const opened = queue.listen('job', () => resolve(opened));
        });
        await client.quit();
        process.on('exit', () => console.log(listener.isLive));`);
      expect({ status, stdout, stderr }).toEqual({ status: 0, stdout: 'true\n', stderr: '' });
    });

    test('processes contend safely while a server that syncs each write crashes', {
      timeout: FENCED_TIMEOUT_MS,
    }, async () => {
      const own = await started(startRedis, { settings: ['appendonly yes', 'appendfsync always'] });
      const store = new RedisLeaseStore(await libraries['node-redis'].single(own));
      await expectFencedContention(own.url, async () => {
        const version = await store.compareAndSet('kept', 0n, 'before');
        await own.crash();
        await own.start();
        await eventually(() => store.get('kept')).toMatchObject({ version, value: 'before' });
      });
    });

    test('a cluster of three serves any name under any prefix', async () => {
      const { nodes } = await started(startRedisCluster);
      const clients = await Promise.all(LIBRARIES.map(([, { cluster }]) => cluster(nodes)));
      const stores = clients.map((client) => new RedisLeaseStore(client));
      for (const [index, store] of stores.entries()) {
        await checkLeaseStore(store);
        for (const name of ['}', '{}', '}{', '{a}{b}', 'a'])
          await expectHandOver(stores.at(index - 1), store, name + index);
        for (const prefix of ['', '{app}:', '{', '}', '}{']) {
          const prefixed = new RedisLeaseStore(clients[index], { prefix });
          await expectHandOver(prefixed, prefixed, `}${index}`);
        }
        expect(() => new RedisLeaseStore(clients[index], { prefix: 'a{}' })).toThrow(RangeError);
      }
      await expectTurns(stores);
      for (const node of nodes) expect(await node.call('DBSIZE')).toBeGreaterThan(0);

      const single = new RedisLeaseStore(await libraries.ioredis.single(nodes[0]));
      await failsWith(single.get('a'), 'ERR_UNSUPPORTED', /cluster client/);
    });

    // A Sentinel that was kept from running for two seconds does nothing for the next thirty.
    test('holders and waiters carry on after a Sentinel failover', {
      timeout: 180_000,
    }, async () => {
      const { primary, replica, sentinel, failOver } = await started(startRedisSentinel);
      const stores = await Promise.all(
        LIBRARIES.map(async ([, library]) => new RedisLeaseStore(await library.sentinel(sentinel))),
      );
      const guard = await lockOf(stores[0], 'job').acquire();
      for (const store of stores) await expectHandOver(store, store);
      const tokens = stores.map((store) =>
        lockOf(store, 'job').run(({ fencingToken }) => fencingToken),
      );
      const record = (node) => node.call('HGET', 'latchwork:{job}', 'version');
      await eventually(() => record(replica)).toBe(await record(primary));
      await failOver();
      for (const store of stores) {
        await eventually(() => store.compareAndSet(randomUUID(), 0n, '')).toBeGreaterThan(0n);
        await expectHandOver(store, store);
      }
      expect(await lockOf(stores[1], 'job').tryAcquire()).toBeUndefined();
      await guard.release();
      expect(new Set(await Promise.all(tokens)).size).toBe(3);
      for (const token of tokens) expect(await token).toBeGreaterThan(guard.fencingToken);
    });
  });
});
