import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { AsyncManualResetEvent, AsyncMutex, QueuedSynchronizer } from 'latchwork/async';
import { expect, onTestFinished, test } from 'vitest';
import { thrownBy } from '../support/bytes.js';
import { node } from '../support/node.js';
import { isNative } from '../support/reaches.js';

class Budget extends QueuedSynchronizer {
  left = 0;
  spend = (amount, options?) => this.enter(amount, options);
  earn(amount) {
    this.left += amount;
    this.wake();
  }
  canGrant(amount) {
    if (amount === 13 && this.left > 0) throw new Error('unlucky');
    return amount <= this.left;
  }
  grant(amount) {
    this.left -= amount;
    return this.left;
  }
}

test('a subclass is served in order, and its exception rejects only that caller', async () => {
  const budget = new Budget();
  const spends = Promise.allSettled([5, 13, 1].map((amount) => budget.spend(amount)));
  budget.earn(4);
  expect(budget.waiting).toBe(3);
  budget.earn(4);
  expect((await spends).map(({ value, reason }) => value ?? reason.message)).toEqual([
    3,
    'unlucky',
    2,
  ]);
});

test('the cap counts waiters, not holders', async () => {
  const mutex = new AsyncMutex({ maxWaiters: 1 });
  const [guard, waiter] = [await mutex.acquire(), mutex.acquire()];
  await expect(mutex.acquire()).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  guard.release();
  await waiter;
  expect(() => new AsyncMutex({ maxWaiters: -1 })).toThrow(/^options.maxWaiters must/);
});

test('disposing gives its reason to waiters and newcomers, and guards still release', async () => {
  const mutex = new AsyncMutex();
  const [guard, waiter] = [await mutex.acquire(), mutex.acquire()];
  mutex.dispose('shutting down');
  mutex[Symbol.dispose]();
  await expect(waiter).rejects.toBe('shutting down');
  guard.release();
  expect([mutex.isLocked, thrownBy(() => mutex.tryAcquire())]).toEqual([false, 'shutting down']);
});

test('closing refuses newcomers, and ends after the holder and the queue', async () => {
  const mutex = new AsyncMutex();
  const log = [];
  const guard = await mutex.acquire();
  const queued = mutex.run(() => log.push('queued'));
  const closed = mutex[Symbol.asyncDispose]().then(() => log.push('closed'));
  await expect(mutex.acquire()).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
  guard.release();
  await Promise.all([queued, closed, mutex.close()]);
  expect(log).toEqual(['queued', 'closed']);
});

test('closing what has no holders rejects its waiters', async () => {
  const event = new AsyncManualResetEvent();
  const waiter = event.wait();
  const closed = event.close();
  await expect(waiter).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
  await closed;
});

test('a release from an earlier abort listener does not grant to an aborted waiter', async () => {
  const mutex = new AsyncMutex();
  const guard = await mutex.acquire();
  const controller = new AbortController();
  controller.signal.addEventListener('abort', () => guard.release());
  const waiter = mutex.acquire(controller);
  controller.abort('enough');
  await expect(waiter).rejects.toBe('enough');
  expect(mutex.isLocked).toBe(false);
});

test('contention and wait time are published with the tags, for waiters only', async () => {
  const messages = [];
  const note = (message, channel) => messages.push({ channel, ...message });
  for (const channel of ['latchwork:contention', 'latchwork:wait']) {
    subscribe(channel, note);
    onTestFinished(() => unsubscribe(channel, note));
  }
  const tags = { pool: 'db' };
  const mutex = new AsyncMutex({ tags });
  const guard = await mutex.acquire();
  await expect(mutex.acquire({ timeout: 20, caller: 'hasty' })).rejects.toMatchObject({
    code: 'ERR_TIMEOUT',
  });
  const waiter = mutex.acquire({ caller: 'patient' });
  guard.release();
  await waiter;
  expect(messages).toMatchObject([
    { channel: 'latchwork:contention', synchronizer: mutex, tags, caller: 'hasty' },
    { channel: 'latchwork:wait', tags, caller: 'hasty', granted: false },
    { channel: 'latchwork:contention', caller: 'patient' },
    { channel: 'latchwork:wait', caller: 'patient', granted: true },
  ]);
  expect(messages[1].waitedMs).toBeGreaterThan(0);
});

test.runIf(isNative)(
  'a million waits that time out or abort leave no timer, listener or memory',
  () => {
    const source = `
    import { getEventListeners } from 'node:events';
    import { AsyncMutex, AsyncSemaphore, KeyedLock } from 'latchwork/async';
    Error.stackTraceLimit = 0;
    const keyed = new KeyedLock();
    const locks = [new AsyncMutex(), new AsyncSemaphore(1), keyed.for('key')];
    for (const lock of locks) await lock.acquire();
    const lasting = new AbortController().signal;
    const heap = () => (gc(), process.memoryUsage().heapUsed);
    const before = heap();
    let failed = 0;
    for (let batch = 0; batch < 500; batch++) {
      const controller = new AbortController();
      const options = batch % 2 ? { timeout: 1, signal: lasting } : { timeout: 1e6, signal: controller.signal };
      const waits = Array.from({ length: 2000 }, (_, priority) =>
        locks[batch % 3].acquire({ ...options, priority }).catch(() => failed++));
      controller.abort();
      await Promise.all(waits);
    }
    await new Promise(setImmediate);
    const timers = process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length;
    console.log(failed, timers, getEventListeners(lasting, 'abort').length, keyed.size, heap() - before < 4e6);`;
    const { stdout, stderr } = node(['--expose-gc', '--input-type=module', '-e', source], {
      env: { NO_COLOR: '1' },
    });
    expect({ stdout, stderr }).toEqual({ stdout: '1000000 0 0 1 true\n', stderr: '' });
  },
);

test('closing what is disposed keeps the reason, and waits for no holder', async () => {
  const mutex = new AsyncMutex();
  await mutex.acquire();
  mutex.dispose('mine');
  await mutex.close();
  await expect(mutex.acquire()).rejects.toBe('mine');
});
