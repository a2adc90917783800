import { DistributedSemaphore, FileLeaseStore, LeaseProvider } from 'latchwork/lease';
import { expect, test } from 'vitest';
import { child } from '../support/actors.js';
import { temporaryFolder } from '../support/folders.js';
import { leaseRig, refuse } from '../support/lease-rig.js';
import { RELEASED_ENV, releasedUrl } from '../support/released.js';

const increment = (count = 0) => count + 1;

/** Replaces the next write of `store` with `fault`, which is given the real write. */
function atNextWrite(store, fault) {
  let isDue = true;
  store.fault = (method, call) => {
    if (method !== 'set' || !isDue) return call();
    isDue = false;
    return fault(call);
  };
}

test('one write releases the lease and stores the metadata, and a second release does nothing', async () => {
  const { a, b, store } = leaseRig();
  const lease = await a.acquire({ metadata: 1 });
  const seen = [];
  store.calls.length = 0;
  expect(await a.release(lease, { metadata: (count) => seen.push(count) && count + 1 })).toBe(true);
  expect([store.calls, seen, lease.isValid]).toEqual([['set'], [1], false]);
  expect(await a.release(lease, { metadata: 9 })).toBe(false);
  expect(await b.read()).toEqual({ version: 2n, holder: undefined, metadata: 2 });
});

test('a value is copied when the call is made, and null is a value', async () => {
  const { a, store } = leaseRig();
  const metadata = { cursor: 1 };
  const lease = await a.acquire();
  atNextWrite(store, async () => undefined);
  const releasing = a.release(lease, { metadata });
  metadata.cursor = 2;
  await releasing;
  const next = await a.acquire();
  await a.release(next, { metadata: null });
  expect([next.metadata, (await a.read()).metadata]).toEqual([{ cursor: 1 }, null]);
});

test.each([
  ['a bigint', 1n, TypeError],
  ['too much text', 'x'.repeat(70_000), RangeError],
  ['an async function', async () => 1, TypeError],
  ['a function that throws', () => JSON.parse('{'), SyntaxError],
])('%s is refused without a request, and the lease stays held', async (_name, metadata, type) => {
  const { a, b, store, clock } = leaseRig();
  const lease = await a.acquire({ metadata: 'kept' });
  const guard = a.hold(lease);
  store.calls.length = 0;
  for (const held of [lease, guard])
    await expect(a.release(held, { metadata })).rejects.toThrow(type);
  expect([store.calls, lease.isValid]).toEqual([[], true]);
  await clock.advance(3000);
  expect(await b.read()).toMatchObject({ holder: { owner: 'a' }, metadata: 'kept' });
  expect(await a.release(guard, { metadata: 'new' })).toBe(true);
  expect([guard.isValid, guard.signal.aborted, clock.timers.size]).toEqual([false, false, 0]);
  expect(await b.read()).toMatchObject({ holder: undefined, metadata: 'new' });
});

test('an expired lease is freed, and its metadata is not stored', async () => {
  const { a, b, clock } = leaseRig();
  const lease = await a.acquire({ metadata: 1 });
  clock.freezeFor(990);
  expect(await a.release(lease, { metadata: () => expect.unreachable() })).toBe(false);
  expect(await b.read()).toEqual({ version: 2n, holder: undefined, metadata: 1 });
});

test('the latest renewal decides whether the lease has expired', async () => {
  const { a, clock } = leaseRig();
  const first = await a.acquire();
  clock.freezeFor(900);
  await a.renew(first, { metadata: 1 });
  clock.freezeFor(900);
  expect([await a.release(first, { metadata: increment }), (await a.read()).metadata]).toEqual([
    true,
    2,
  ]);
});

test.each(['lease', 'guard'])('a %s that was taken away writes nothing', async (kind) => {
  const { a, b } = leaseRig();
  const lease = await a.acquire({ metadata: 'old' });
  const held = kind === 'guard' ? a.hold(lease) : lease;
  await b.forceRelease();
  await b.acquire({ metadata: 'theirs' });
  expect(await a.release(held, { metadata: 'stale' })).toBe(false);
  expect(await b.read()).toMatchObject({ version: 3n, holder: { owner: 'b' }, metadata: 'theirs' });
  if (kind === 'guard') expect(held.signal.reason.code).toBe('ERR_LEASE_LOST');
});

test('a guard that has reported its loss makes no request', async () => {
  const { a, clock, store } = leaseRig();
  const guard = a.hold(await a.acquire());
  clock.freezeFor(1000);
  store.calls.length = 0;
  expect([await a.release(guard, { metadata: 1 }), store.calls]).toEqual([false, []]);
});

test('a release that the store resends is recognised, though others have held the lease since', async () => {
  const { a, b, store } = leaseRig();
  const lease = await a.acquire();
  atNextWrite(store, async (write) => {
    await write();
    await b.release(await b.acquire(), { metadata: increment });
    return write();
  });
  expect(await a.release(lease, { metadata: increment })).toBe(true);
  expect((await b.read()).metadata).toBe(2);
});

test.each([
  ['reply', (write) => write().then(refuse)],
  ['request', refuse],
])('after a lost %s, repeating the call changes the metadata once', async (_name, fault) => {
  for (const isGuarded of [false, true]) {
    const { a, store } = leaseRig();
    const lease = await a.acquire();
    const held = isGuarded ? a.hold(lease) : lease;
    const release = () => a.release(held, { metadata: increment });
    atNextWrite(store, fault);
    await expect(release()).rejects.toMatchObject({ code: 'ERR_UNAVAILABLE' });
    expect([held.isValid, await release(), await release()]).toEqual([false, true, false]);
    expect(await a.read()).toEqual({ version: 2n, holder: undefined, metadata: 1 });
  }
});

test('a release that is aborted just as its reply arrives is recognised when it is repeated', async () => {
  const outcomes = new Set();
  for (let microtasks = 0; microtasks < 50; microtasks++) {
    const { a, store } = leaseRig();
    const lease = await a.acquire();
    const controller = new AbortController();
    const abortLater = async () => {
      for (let left = microtasks; left > 0; left--) await undefined;
      controller.abort();
    };
    atNextWrite(store, (write) => write().finally(() => void abortLater()));
    const outcome = await a
      .release(lease, { metadata: increment, signal: controller.signal })
      .catch(async () => `${await a.release(lease, { metadata: increment })} when repeated`);
    outcomes.add(`${outcome}, stored ${(await a.read()).metadata}`);
  }
  expect([...outcomes]).toEqual(['true when repeated, stored 1', 'true, stored 1']);
});

test('a plain release does not hide that an earlier release stored its metadata', async () => {
  const { a, store } = leaseRig();
  const lease = await a.acquire();
  atNextWrite(store, (write) => write().then(refuse));
  await expect(a.release(lease, { metadata: increment })).rejects.toThrow('unavailable');
  expect([await a.release(lease), await a.release(lease, { metadata: increment })]).toEqual([
    false,
    true,
  ]);
});

test('a signal that has aborted already leaves the lease held', async () => {
  const { a } = leaseRig();
  const guard = a.hold(await a.acquire());
  const signal = AbortSignal.abort(new Error('stop'));
  await expect(a.release(guard, { metadata: 1, signal })).rejects.toThrow('stop');
  expect([guard.isValid, (await a.read()).metadata]).toEqual([true, undefined]);
});

test.each([null, 7, { toString: 0 }])('the receipts %j are dropped', async (receipts) => {
  const { a, shared } = leaseRig();
  await shared.compareAndSet('job', 0n, JSON.stringify({ format: 1, metadata: 1, receipts }));
  expect(await a.release(await a.acquire(), { metadata: increment })).toBe(true);
  expect((await shared.get('job')).value).toBe('{"format":1,"metadata":2,"receipts":"2"}');
});

test('a lost request is not taken for a success once another holder has released', async () => {
  const { a, b, store } = leaseRig();
  const lease = await a.acquire();
  atNextWrite(store, refuse);
  await expect(a.release(lease, { metadata: 'ours' })).rejects.toThrow('unavailable');
  await b.forceRelease();
  await b.release(await b.acquire(), { metadata: 'theirs' });
  expect(await a.release(lease, { metadata: 'ours' })).toBe(false);
  expect((await b.read()).metadata).toBe('theirs');
});

test('the function sees the metadata of a renewal whose reply was lost', async () => {
  const { a, store } = leaseRig();
  const lease = await a.acquire();
  atNextWrite(store, (write) => write().then(refuse));
  await expect(a.renew(lease, { metadata: 10 })).rejects.toThrow('unavailable');
  await a.release(lease, { metadata: increment });
  expect((await a.read()).metadata).toBe(11);
});

test('the record does not grow with the number of releases', async () => {
  const { a, shared } = leaseRig();
  for (let left = 40; left > 0; left--) await a.release(await a.acquire(), { metadata: increment });
  const { format, metadata, receipts } = JSON.parse((await shared.get('job')).value);
  expect([format, metadata, receipts.split(' ').length]).toEqual([1, 40, 16]);
});

test("a semaphore's guard is refused, because a semaphore has no metadata", async () => {
  const { store, options } = leaseRig();
  const guard = await new DistributedSemaphore(store, 'job', 2, options).acquire();
  const provider = new LeaseProvider(store, 'job', options);
  await expect(provider.release(guard, { metadata: 1 })).rejects.toThrow(RangeError);
  expect(guard.isValid).toBe(true);
});

test('version 0.1.0 reads the metadata, and takes its turn', {
  tags: ['released-version'],
}, async () => {
  const folder = temporaryFolder();
  const provider = new LeaseProvider(new FileLeaseStore(folder), 'job', { ttl: 600_000 });
  await provider.release(await provider.acquire(), { metadata: increment });
  const released = child(
    async ({ load }, given) => {
      const old = await load(given.url);
      const theirs = new old.LeaseProvider(new old.FileLeaseStore(given.folder), 'job');
      const lease = await theirs.acquire({ metadata: (count) => 10 * count });
      await theirs.release(lease);
      return lease.metadata;
    },
    { url: releasedUrl('lease/index.js'), folder },
    RELEASED_ENV,
  );
  expect(await released.result).toBe(10);
  await provider.release(await provider.acquire(), { metadata: increment });
  expect((await provider.read()).metadata).toBe(11);
});
