import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KvClient, KvLeaseStore, KvStore } from '../../dist/kv/index.js';
import { DistributedLock, LeaseProvider } from '../../dist/lease/index.js';
import { ownQueueOf } from '../../dist/lease/queue/own-queues.js';
import { CallError, RaftNode } from '../../dist/raft/index.js';
import { child } from '../support/actors.js';
import { temporaryFolder } from '../support/folders.js';
import { eventually } from '../support/nodes.js';
import { queueContract } from '../support/queue-contract.js';
import { RELEASED_ENV, releasedUrl } from '../support/released.js';
import { freePorts } from '../support/servers.js';

const PATIENT = { ttl: 600_000 };

async function connect(address) {
  const kv = await KvClient.connect([address]);
  onTestFinished(() => kv.close());
  return kv;
}

/** A store that knows the cluster to be upgraded, however slow the machine is. */
async function storeOn(kv) {
  const store = new KvLeaseStore(kv);
  await eventually(async () => {
    const version = (await store.get('warm'))?.version ?? 0n;
    await store.compareAndSet('warm', version, '', { ttl: 1 });
    return (await store.get('warm')).ageMs;
  }).toBeDefined();
  return store;
}

async function startServer(more = {}) {
  const options = { id: 'a', directory: null, listen: '127.0.0.1:0', ...more };
  const node = await RaftNode.start({ stateMachine: new KvStore(), ...options });
  onTestFinished(() => node.close());
  return connect(node.address);
}

async function keysIn(kv, prefix) {
  const keys = [];
  for await (const { key } of kv.scan(`latchwork/leases/${prefix}`)) keys.push(key);
  return keys;
}

const ticketCount = async (kv) => (await keysIn(kv, 'job\u00001/ticket/')).length;

queueContract(
  async () => {
    const kv = await startServer();
    return [ownQueueOf(await storeOn(kv)), ownQueueOf(await storeOn(kv))];
  },
  { isAtomic: false },
);

test('waiters of different stores are served in order, and one that gives up leaves', async () => {
  const kv = await startServer();
  const lock = async () => new DistributedLock(await storeOn(kv), 'job', PATIENT);
  const held = await (await lock()).acquire();
  const [served, waits, leaving] = [[], [], new AbortController()];
  for (const index of [0, 1, 2, 3, 4]) {
    const signal = index === 2 ? leaving.signal : undefined;
    waits.push((await lock()).run(() => served.push(index), { signal }).catch(String));
    await eventually(() => ticketCount(kv)).toBe(index + 1);
  }
  leaving.abort('left');
  await eventually(() => ticketCount(kv)).toBe(4);
  await held.release();
  expect(await Promise.all(waits)).toEqual([1, 2, 'left', 3, 4]);
  expect(served).toEqual([0, 1, 3, 4]);
  expect(await ticketCount(kv)).toBe(0);
});

test('an acquisition without contention lists no tickets after its write', async () => {
  const kv = await startServer();
  const provider = new LeaseProvider(await storeOn(kv), 'job', PATIENT);
  const scan = vi.spyOn(kv, 'scan');
  const lease = await provider.acquire();
  expect(scan).toHaveBeenCalledTimes(1);
  await provider.release(lease);
  expect(scan).toHaveBeenCalledTimes(2);
});

test('a release wakes only the first waiter', async () => {
  const kv = await startServer();
  const queues = [];
  for (let left = 3; left > 0; left--) queues.push(ownQueueOf(await storeOn(kv)));
  const { signal } = new AbortController();
  for (const queue of queues) {
    const keep = [{ id: `${queue.address}.1`, ...PATIENT, request: '' }];
    await queue.visit('job', { keep, leave: [] }, signal);
  }
  await queues[2].commit('job', { expected: 0n, value: '', ttl: 0, action: 'none' }, signal);
  const notices = await keysIn(kv, 'job\u00001-notice/');
  expect(notices.map((key) => key.split('/').at(-1))).toEqual([queues[0].address]);
});

describe('ages', () => {
  test('one try takes over from a dead holder, and never before its time', async () => {
    const kv = await startServer();
    const provider = new LeaseProvider(await storeOn(kv), 'job', { ttl: 1500 });
    const dead = await provider.acquire();
    const tryAsStranger = () => new DistributedLock(new KvLeaseStore(kv), 'job').tryAcquire();
    let guard = await tryAsStranger();
    if (guard === undefined)
      await eventually(async () => (guard = await tryAsStranger())).toBeDefined();
    expect(dead.isValid).toBe(false);
    expect(guard.fencingToken).toBeGreaterThan(dead.version);
    await guard.release();
  });

  test('a record that version 0.1.0 has rewritten has no age', async () => {
    const kv = await startServer();
    const store = await storeOn(kv);
    const version = await store.compareAndSet('job', 0n, 'new', { ttl: 1 });
    await eventually(async () => (await store.get('job')).ageMs).toBe(1);
    await kv.putIfRevision('latchwork/leases/job', Number(version), 'old');
    expect(await store.get('job')).toEqual({ version: expect.any(BigInt), value: 'old' });
  });
});

test('the keys of layout 1 are read as an age and a queue', async () => {
  const kv = await startServer();
  const put = (suffix, value, ttl?) => kv.put(`latchwork/leases/job${suffix}`, value, { ttl });
  const queue = ownQueueOf(await storeOn(kv));
  await put('\u00001/age/stamp', '15000');
  await put('', 'record');
  await put('\u00001/ticket/zz.1', '600000', 600_000);
  await put('\u00001/ticket/aa.2', '600000', 600_000);
  const visit = { keep: [], leave: [], find: 'aa.2' };
  expect(await queue.visit('job', visit, new AbortController().signal)).toMatchObject({
    stored: { value: 'record', ageMs: 15_000 },
    first: { id: 'zz.1', ttl: 600_000 },
    position: 1,
  });
});

test('a store with no room for tickets and timers still passes a lock on', async () => {
  const kv = await startServer();
  const stores = [await storeOn(kv), await storeOn(kv)];
  let refusals = 0;
  kv.transaction = async () => {
    refusals++;
    throw new CallError('ERR_LIMIT', 'The store is full', false);
  };
  const [first, second] = stores.map((store) => new DistributedLock(store, 'job', PATIENT));
  const held = await first.acquire();
  const waiting = second.run(({ fencingToken }) => fencingToken);
  await eventually(() => refusals).toBeGreaterThan(1);
  await held.release();
  expect(await waiting).toBeGreaterThan(held.fencingToken);
});

test('a prefix that leaves no room for other keys still gives a lock', async () => {
  const store = new KvLeaseStore(await startServer(), { prefix: 'p'.repeat(4093) });
  const lock = () => new DistributedLock(store, 'job', PATIENT);
  expect(await lock().run(() => lock().tryAcquire())).toBeUndefined();
});

async function releasedServer({ load, hear, tell }, { modules, options }) {
  const [{ KvStore }, { RaftNode }] = [await load(modules.kv), await load(modules.raft)];
  const node = await RaftNode.start({ ...options, stateMachine: new KvStore() });
  tell('ready');
  await hear();
  await node.close();
}

test('leases work on version 0.1.0, and get ages once the cluster is upgraded', {
  tags: ['released-version', 'one-backend'],
}, async () => {
  const [port] = await freePorts(1);
  const options = { id: 'a', listen: `127.0.0.1:${port}`, directory: temporaryFolder() };
  const modules = { kv: releasedUrl('kv/index.js'), raft: releasedUrl('raft/index.js') };
  const old = child(releasedServer, { modules, options }, RELEASED_ENV);
  await old.next();
  const kv = await connect(options.listen);
  const [store, other] = [new KvLeaseStore(kv), new KvLeaseStore(kv)];
  const held = await new DistributedLock(store, 'job', PATIENT).acquire();
  const waiting = new DistributedLock(other, 'job', PATIENT).acquire();
  await eventually(() => keysIn(kv, 'latchwork-queue/')).toHaveLength(1);
  await held.release();
  const next = await waiting;
  expect(next.fencingToken).toBeGreaterThan(held.fencingToken);
  expect(await keysIn(kv, 'job')).toEqual(['latchwork/leases/job']);

  old.send('close');
  await old.result;
  await startServer(options);
  await next.release();
  const lock = new DistributedLock(store, 'job', PATIENT);
  await eventually(() => lock.run(async () => (await store.get('job')).ageMs)).toBeDefined();
});
