import { setTimeout as pause } from 'node:timers/promises';
import { backend } from 'latchwork';
import { Mutex, SpinLock } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results, thread, threads } from '../../support/actors.js';
import { thrownBy } from '../../support/bytes.js';
import { lockContract } from '../../support/lock-contract.js';

/** Counts under the lock with plain reads and writes, so any overlap loses an increment. */
async function count(api, { handle, counter, form }) {
  const lock = api[handle.kind].from(handle);
  for (let turn = 0; turn < 20_000; turn++) {
    const guard = form === 'promise' ? await lock.acquire() : lock.acquireSync();
    const seen = counter[0];
    if (turn % 5000 === 0) api.block(1);
    counter[0] = seen + 1;
    guard.release();
  }
}

async function holdUntilTold(api, handle) {
  const guard = api[handle.kind].from(handle).acquireSync();
  api.tell('held');
  await api.hear();
  guard.release();
}

describe.each([Mutex, SpinLock])('$name', (Type) => {
  lockContract(() => new Type());

  test('excludes blocking and promise waiters on several threads', async () => {
    const counter = new Int32Array(new SharedArrayBuffer(4));
    const { handle } = new Type();
    await results(
      ['block', 'promise', 'block', 'promise'].map((form) =>
        thread(count, { handle, counter, form }),
      ),
    );
    expect(counter[0]).toBe(80_000);
  });

  test('times out while another thread holds it, and is taken after the release', async () => {
    const lock = new Type();
    const holder = thread(holdUntilTold, lock.handle);
    await holder.next();
    const start = performance.now();
    expect(thrownBy(() => lock.acquireSync({ timeout: 50 })).code).toBe('ERR_TIMEOUT');
    expect(performance.now() - start).toBeGreaterThan(45);
    expect(lock.tryAcquire()).toBeUndefined();
    const waiting = lock.run(() => 'entered');
    holder.send('release');
    expect(await waiting).toBe('entered');
  });

  test('blocking on it while this thread holds it is ERR_DEADLOCK, through any object', async () => {
    const lock = new Type();
    const guard = await lock.acquire();
    expect(thrownBy(() => lock.acquireSync()).code).toBe('ERR_DEADLOCK');
    expect(thrownBy(() => Type.from(lock.handle).runSync(() => {})).code).toBe('ERR_DEADLOCK');
    guard.release();
    expect(lock.runSync(() => 7)).toBe(7);
  });

  test('runSync refuses work that would outlive the lock', () => {
    const lock = new Type();
    expect(() => lock.runSync(async () => {})).toThrow(/use run/);
    expect(lock.tryAcquire()).toBeDefined();
  });

  test('threads that retake it at once starve neither kind of waiter', async () => {
    const lock = new Type();
    const hogs = threads(
      2,
      (api, handle) => {
        const hogged = api[handle.kind].from(handle);
        api.tell('started');
        for (;;) hogged.runSync(() => api.block(2));
      },
      lock.handle,
    );
    await Promise.all(hogs.map((hog) => hog.next()));
    for (let turn = 0; turn < 5; turn++) {
      expect(await lock.run(() => turn, { timeout: 10_000 })).toBe(turn);
      await pause(3);
      expect(lock.runSync(() => turn, { timeout: 10_000 })).toBe(turn);
    }
  });

  test.each(['acquire', 'acquireSync'])(
    'a worker terminated in %s does not keep it from the next waiter',
    async (form) => {
      const lock = new Type();
      const guard = lock.acquireSync();
      const wait = async (api, { handle, form }) => {
        const attached = api[handle.kind].from(handle);
        api.tell('waiting');
        (await attached[form]()).release();
        return 'entered';
      };
      const waiters = [];
      for (const _ of ['doomed', 'survivor']) {
        waiters.push(thread(wait, { handle: lock.handle, form }));
        await waiters.at(-1).next();
        await pause(60);
      }
      await waiters[0].kill();
      guard.release();
      expect(await waiters[1].result).toBe('entered');
    },
  );
});

test.runIf(backend.name === 'fallback')(
  "a native thread cooperates on the fallback's mutex",
  async () => {
    const counter = new Int32Array(new SharedArrayBuffer(4));
    const { handle } = new Mutex();
    await results(
      ['native', 'fallback'].map((name) =>
        thread(count, { handle, counter }, { LATCHWORK_BACKEND: name }),
      ),
    );
    expect(counter[0]).toBe(40_000);
  },
);

test.runIf(backend.name === 'native')('a fallback thread is refused a native mutex', async () => {
  const refused = thread(holdUntilTold, new Mutex().handle, { LATCHWORK_BACKEND: 'fallback' });
  await expect(refused.result).rejects.toMatchObject({ code: 'ERR_NATIVE_REQUIRED' });
});

test('a dead waiter does not make short waits for a free mutex time out', async () => {
  const mutex = new Mutex();
  const guard = mutex.acquireSync();
  const waiter = thread(({ Mutex, tell }, handle) => {
    tell('waiting');
    Mutex.from(handle).acquireSync();
  }, mutex.handle);
  await waiter.next();
  await pause(60);
  await waiter.kill();
  guard.release();
  await pause(60);
  expect(mutex.runSync(() => 'entered', { timeout: 1 })).toBe('entered');
});

test("a blocking wait does not defer to its own thread's promise waiter", async () => {
  const mutex = new Mutex();
  const guard = mutex.acquireSync();
  const pending = mutex.run(() => 'promise');
  await pause(50);
  guard.release();
  expect(mutex.runSync(() => 'blocking', { timeout: 10 })).toBe('blocking');
  expect(await pending).toBe('promise');
});
