import { AsyncLocalStorage } from 'node:async_hooks';
import { Mutex, type SharedGuard, SharedMemory, SpinLock } from 'latchwork/sync';
import { describe, expect, test, vi } from 'vitest';
import { reaches } from '../../support/reaches.js';

const range = (length) => Array.from({ length }, (_, index) => index);

test('queued tasks run in order, one at a time, later, and in their own async context', async () => {
  const mutex = new Mutex();
  const storage = new AsyncLocalStorage();
  const seen = [];
  const work = async () => {
    seen.push(storage.getStore());
    await null;
    seen.push(storage.getStore());
  };
  const tasks = range(300).map((index) =>
    storage.run(index, () => mutex.run(work, index % 3 ? undefined : { timeout: 60_000 })),
  );
  expect(seen).toEqual([]);
  await Promise.all(tasks);
  expect(seen).toEqual(range(300).flatMap((index) => [index, index]));
  expect(mutex.attachment.region.words[0]).toBe(0);
});

test('a task that fails, aborts or releases early passes the lock on exactly once', async () => {
  const mutex = new Mutex();
  const controller = new AbortController();
  const { signal } = controller;
  let stale: SharedGuard;
  const outcomes = await Promise.allSettled([
    mutex.run((guard) => {
      stale = guard;
      throw new Error('failed');
    }),
    mutex.run(() => {
      stale.release();
      controller.abort(new Error('aborted'));
      return mutex.tryAcquire();
    }),
    mutex.run(() => 'entered', { signal }),
    mutex.run((guard) => guard.release()),
    mutex.run(async () => await mutex.tryAcquire()),
    mutex.run(() => 'entered', { signal }),
  ]);
  expect(outcomes.map(({ value, reason }) => value ?? reason?.message)).toEqual([
    'failed',
    undefined,
    'aborted',
    undefined,
    undefined,
    'aborted',
  ]);
  expect(mutex.tryAcquire()).toBeDefined();
});

test('run goes through an acquire that has been replaced', async () => {
  const mutex = new Mutex();
  const acquire = vi.spyOn(mutex, 'acquire');
  await Promise.all([mutex.run(() => {}), mutex.run(() => {})]);
  expect(acquire).toHaveBeenCalledTimes(2);
});

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  test.each([Mutex, SpinLock])(
    "a thread's endless queue on a %o starves no other thread",
    async (Type) => {
      const lock = create(Type);
      const memory = create(SharedMemory, 1);
      // The tasks never return to the event loop, and the queue is never empty.
      const hog = spawn(
        async (api, { handle, memory }) => {
          const hogged = api[handle.kind].from(handle);
          const { bytes } = api.SharedMemory.from(memory);
          const task = async () => {
            while (Atomics.load(bytes, 0) < 2)
              await hogged.run(() => Atomics.compareExchange(bytes, 0, 0, 1));
          };
          await Promise.all(Array.from({ length: 100 }, task));
          return 'stopped';
        },
        { handle: lock.handle, memory: memory.handle },
      );
      const untilHogged = () =>
        vi.waitFor(() => expect(Atomics.load(memory.bytes, 0)).toBe(1), {
          timeout: 30_000,
          interval: 5,
        });
      const reset = () => Atomics.store(memory.bytes, 0, 0);
      for (let turn = 0; turn < 3; turn++) {
        await untilHogged();
        await lock.run(reset);
        await untilHogged();
        lock.runSync(reset);
      }
      Atomics.store(memory.bytes, 0, 2);
      expect(await hog.result).toBe('stopped');
    },
  );
});

test('a queue lets go of the lock now and then, for threads that only try it', async () => {
  const mutex = new Mutex();
  const unlock = vi.spyOn(mutex.attachment.region.state().raw, 'unlock');
  await Promise.all(range(640).map(() => mutex.run(() => {})));
  expect(unlock.mock.calls.length).toBeGreaterThanOrEqual(10);
});
