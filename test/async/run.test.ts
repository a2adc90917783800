// What `run` guarantees on every async lock, whether the lock is free or has to be waited for.

import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  AsyncMutex,
  AsyncReaderWriterLock,
  AsyncSemaphore,
  AsyncSharedLock,
  KeyedLock,
} from 'latchwork/async';
import { describe, expect, onTestFinished, test, vi } from 'vitest';

/** `lock` has the methods, `owner` has the queue, and `keys` come first in each call. */
function subject(owner, lock = owner, ...keys) {
  return {
    owner,
    lock,
    run: (...rest) => lock.run(...keys, ...rest),
    tryAcquire: () => lock.tryAcquire(...keys),
  };
}

const viewOf = (owner, pick) => subject(owner, pick(owner));

describe.each([
  ['AsyncMutex', () => subject(new AsyncMutex())],
  ['AsyncSemaphore', () => subject(new AsyncSemaphore(1))],
  ['AsyncSharedLock.strong', () => viewOf(new AsyncSharedLock(2), (lock) => lock.strong)],
  ['AsyncReaderWriterLock.write', () => viewOf(new AsyncReaderWriterLock(), (lock) => lock.write)],
  ['KeyedLock', () => subject(new KeyedLock(), undefined, 'key')],
  ['KeyedLock, two keys', () => subject(new KeyedLock(), undefined, ['a', 'b'])],
  ['KeyedLock.for', () => viewOf(new KeyedLock(), (lock) => lock.for('key'))],
])('%s', (_name, create) => {
  test('takes the lock at once, and calls work from neither run nor release', async () => {
    const { run, tryAcquire } = create();
    const work = vi.fn();
    const first = run(work);
    expect([tryAcquire(), work.mock.calls.length]).toEqual([undefined, 0]);
    await first;

    const guard = tryAcquire();
    const second = run(work);
    guard.release();
    expect([tryAcquire(), work.mock.calls.length]).toEqual([undefined, 1]);
    await second;
    expect(work.mock.contexts).toEqual([undefined, undefined]);
  });

  test('keeps the async context of each caller, in work and afterwards', async () => {
    const { run } = create();
    const storage = new AsyncLocalStorage();
    onTestFinished(() => storage.disable());
    const task = async () => {
      const seen = [await run(() => storage.getStore()), storage.getStore()];
      await run(async () => {
        seen.push(storage.getStore());
        await nextTurn();
        seen.push(storage.getStore());
        throw new Error('failed');
      }).catch(() => seen.push(storage.getStore()));
      return seen.join('');
    };
    const ids = ['a', 'b', 'c'];
    expect(await Promise.all(ids.map((id) => storage.run(id, task)))).toEqual(
      ids.map((id) => id.repeat(5)),
    );
  });

  test('a task that asks again goes behind those that wait', async () => {
    const { run } = create();
    let order = '';
    const task = async (id) => {
      for (let turn = 0; turn < 3; turn++) await run(() => (order += id));
    };
    await Promise.all(['a', 'b', 'c'].map(task));
    expect(order).toBe('abcabcabc');
  });

  test('work may release its guard early, and its end then frees no other holder', async () => {
    const { run, tryAcquire } = create();
    const next = await run((guard) => {
      guard.release();
      return tryAcquire();
    });
    expect(tryAcquire()).toBeUndefined();
    next.release();
    expect(tryAcquire()).toBeDefined();
  });

  test('holds the lock until a thenable settles, and frees it before the caller goes on', async () => {
    const { run, tryAcquire } = create();
    const then = vi.fn();
    const running = run(() => ({ then }));
    await nextTurn();
    expect([tryAcquire(), then.mock.calls.length]).toEqual([undefined, 1]);
    then.mock.calls[0][0]('done');
    expect(await running.then((result) => [result, tryAcquire() !== undefined])).toEqual([
      'done',
      true,
    ]);
  });

  test('every failure is a rejection, and work is not called', async () => {
    const { owner, run, tryAcquire } = create();
    const work = vi.fn();
    const failures = [run('work'), run(work, null), run(work, { signal: AbortSignal.abort(7) })];
    expect(tryAcquire()).toBeDefined();
    failures.push(run(work, { timeout: 0 }), run(work));
    owner.cancelAll();
    owner.dispose();
    failures.push(run(work));
    const reasons = (await Promise.allSettled(failures)).map(({ reason }) => reason);
    expect(reasons.map((reason) => reason.code ?? reason.name ?? reason)).toEqual([
      'TypeError',
      'TypeError',
      7,
      'ERR_TIMEOUT',
      'ERR_CANCELLED',
      'ERR_DISPOSED',
    ]);
    expect(work).not.toHaveBeenCalled();
  });

  test('an error from work names the caller in its async stack', async () => {
    const { run } = create();
    async function saveInvoice() {
      await run(async () => {
        await nextTurn();
        throw new Error('failed');
      });
    }
    await expect(saveInvoice()).rejects.toHaveProperty(
      'stack',
      expect.stringContaining('saveInvoice'),
    );
  });

  test('goes through an acquire that has been replaced, and never through tryAcquire', async () => {
    const { lock, run } = create();
    const tryAcquire = vi.spyOn(lock, 'tryAcquire');
    await run(() => {});
    const acquire = vi.spyOn(lock, 'acquire');
    const guard = await run((held) => held);
    expect(acquire.mock.settledResults.map(({ value }) => value === guard)).toEqual([true]);
    expect(tryAcquire).not.toHaveBeenCalled();
  });

  test('publishes contention for the caller that waits, and no other', async () => {
    const { owner, run } = create();
    const listener = vi.fn();
    subscribe('latchwork:contention', listener);
    onTestFinished(() => void unsubscribe('latchwork:contention', listener));
    await Promise.all([run(() => {}), run(() => {})]);
    expect(listener.mock.calls.map(([{ synchronizer }]) => synchronizer === owner)).toEqual([true]);
  });
});

describe.each([
  ['AsyncMutex', AsyncMutex, [], []],
  ['AsyncSemaphore', AsyncSemaphore, [1], []],
  ['KeyedLock', KeyedLock, [], ['key']],
])('%s', (_name, Base, settings, keys) => {
  test("run uses a subclass's acquire, and releases the guard that it gives", async () => {
    const guard = { release: vi.fn() };
    class Custom extends Base {
      async acquire() {
        return guard;
      }
    }
    expect(await new Custom(...settings).run(...keys, (held) => held)).toBe(guard);
    expect(guard.release).toHaveBeenCalledOnce();
  });

  test('run uses an acquire that was patched on the prototype', async () => {
    const acquire = vi.spyOn(Base.prototype, 'acquire');
    onTestFinished(() => acquire.mockRestore());
    await new Base(...settings).run(...keys, () => {});
    expect(acquire).toHaveBeenCalledOnce();
  });
});
