import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';

/** What every exclusive `Lock` with a `tryAcquire` promises to the tasks of one thread. */
export function lockContract(create) {
  /** A lock that releases at once must be free in the same tick. */
  async function expectFree(lock, releasing?) {
    if (releasing) await releasing;
    const guard = await lock.tryAcquire();
    expect(guard).toBeDefined();
    await guard.release();
  }

  test('admits one task at a time, in the order of asking', async () => {
    const lock = create();
    const log = [];
    const tasks = [0, 1, 2, 3, 4].map((id) =>
      lock.run(async () => {
        log.push(id);
        await nextTurn();
        log.push(id);
        return id;
      }),
    );
    expect(await Promise.all(tasks)).toEqual([0, 1, 2, 3, 4]);
    expect(log).toEqual([0, 0, 1, 1, 2, 2, 3, 3, 4, 4]);
  });

  test('a second release does not free the next holder', async () => {
    const lock = create();
    const first = await lock.acquire();
    first[Symbol.dispose]();
    const second = await lock.acquire();
    first.release();
    expect(await lock.tryAcquire()).toBeUndefined();
    await expectFree(lock, second.release());
  });

  test('run passes on what its work throws, and frees the lock', async () => {
    const lock = create();
    const error = new Error('failed');
    const fail = () => {
      throw error;
    };
    await expect(lock.run(fail)).rejects.toBe(error);
    await expect(lock.run(async () => fail())).rejects.toBe(error);
    await expectFree(lock);
  });

  test('waiters that timed out leave the lock free in the tick of its release', async () => {
    const lock = create();
    const guard = await lock.acquire();
    const waits = await Promise.allSettled([0, 30, 5].map((timeout) => lock.acquire({ timeout })));
    expect(waits.map((wait) => wait.reason?.code)).toEqual(Array(3).fill('ERR_TIMEOUT'));
    await expectFree(lock, guard.release());
  });

  test('an abort rejects with its reason, and the next waiter is served', async () => {
    const lock = create();
    const guard = await lock.acquire();
    const controller = new AbortController();
    const [aborted, patient] = [lock.acquire(controller), lock.acquire()];
    controller.abort('enough');
    await expect(aborted).rejects.toBe('enough');
    guard.release();
    (await patient).release();
  });

  test('a signal that has already aborted wins over a free lock', async () => {
    const lock = create();
    await expect(lock.acquire({ signal: AbortSignal.abort('early') })).rejects.toBe('early');
    await expectFree(lock);
  });

  test.each(['release', 'abort'])(
    'with release and abort in one tick, %s first, the lock is not lost',
    async (first) => {
      const lock = create();
      const guard = await lock.acquire();
      const controller = new AbortController();
      const waiting = lock.acquire(controller).catch(() => undefined);
      if (first === 'release') guard.release();
      controller.abort();
      guard.release();
      await expectFree(lock, (await waiting)?.release() ?? guard.release());
    },
  );

  test('many waiters share one listener on a signal, and leave none', async () => {
    const lock = create();
    const guard = await lock.acquire();
    const { signal } = new AbortController();
    const tasks = Array.from({ length: 50 }, () => lock.run(() => {}, { signal }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    guard.release();
    await Promise.all(tasks);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });

  test('wrong arguments reject by name, and take nothing', async () => {
    const lock = create();
    for (const timeout of [-1, NaN, 2 ** 31, '5']) {
      await expect(lock.acquire({ timeout })).rejects.toThrow(/^options.timeout must/);
    }
    await expect(lock.acquire({ signal: {} })).rejects.toThrow(/^options.signal must/);
    await expect(lock.acquire(100)).rejects.toThrow(/^options must/);
    await expect(lock.run()).rejects.toThrow(/^work must/);
    await expectFree(lock);
  });
}
