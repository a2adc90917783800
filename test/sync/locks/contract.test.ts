import { Monitor, Mutex, OrderedLock, ReaderWriterLock, Semaphore } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { thrownBy } from '../../support/bytes.js';
import { lockContract } from '../../support/lock-contract.js';
import { reaches } from '../../support/reaches.js';

const LOCKS = [
  { name: 'Mutex', Type: Mutex },
  { name: 'Monitor', Type: Monitor },
  { name: 'OrderedLock', Type: OrderedLock },
  { name: 'Semaphore', Type: Semaphore, args: [1] },
  { name: 'ReaderWriterLock', Type: ReaderWriterLock, mode: 'write' },
  { name: 'ReaderWriterLock', Type: ReaderWriterLock, mode: 'upgradeable' },
];

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  describe.each(LOCKS)('$name $mode', ({ name, Type, args = [], mode }) => {
    const lockOf = (object) => (mode ? object[mode] : object);

    lockContract(() => lockOf(create(Type, ...args)));

    test('a default timeout travels with the handle, and its error names the lock and its holder', async () => {
      const object = create(Type, ...args, { name: 'object', timeout: 20 });
      const holder = spawn(
        async (api, { handle, mode }) => {
          const attached = api[handle.kind].from(handle);
          (attached[mode] ?? attached).acquireSync();
          const { threadId } = api.builtin('worker_threads');
          api.tell(threadId ? `thread ${threadId}` : `process ${process.pid}`);
          await api.forever();
        },
        { handle: object.handle, mode },
      );
      const who = await holder.next();
      const message = `Waited 20 ms for ${name} "object"${Type === Semaphore ? '' : `, which is held by ${who}`}`;
      const lock = lockOf(Type.from(structuredClone(object.handle)));
      expect(thrownBy(() => lock.acquireSync())).toMatchObject({ code: 'ERR_TIMEOUT', message });
      await expect(lock.acquire()).rejects.toMatchObject({ code: 'ERR_TIMEOUT', message });
      expect(thrownBy(() => lock.acquireSync({ timeout: 0 })).message).toContain('Waited 0 ms');
    });

    test('a thread that polls with tryAcquire starves no waiter', async () => {
      const object = create(Type, ...args);
      const poll = (api, { handle, mode }) => {
        const attached = api[handle.kind].from(handle);
        api.tell('started');
        for (;;) {
          const guard = (attached[mode] ?? attached).tryAcquire();
          if (guard) api.block(2);
          guard?.release();
        }
      };
      await spawn(poll, { handle: object.handle, mode }).next();
      for (const turn of [1, 2, 3])
        expect(await lockOf(object).run(() => turn, { timeout: 10_000 })).toBe(turn);
    });

    test('disposing ends new use, but not holds, waits or other objects', async () => {
      const object = create(Type, ...args);
      const { handle } = object;
      const lock = lockOf(object);
      const guard = await lock.acquire();
      const waiting = lock.run(() => 'entered');
      object[Symbol.dispose]();
      object.dispose();
      expect(thrownBy(() => lock.tryAcquire()).code).toBe('ERR_DISPOSED');
      expect(thrownBy(() => lock.acquireSync()).code).toBe('ERR_DISPOSED');
      await expect(lock.acquire()).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
      const isTaken = (api, { handle, mode }) => {
        const attached = api[handle.kind].from(handle);
        return (attached[mode] ?? attached).tryAcquire() === undefined;
      };
      expect(await spawn(isTaken, { handle, mode }).result).toBe(true);
      guard.release();
      expect(await waiting).toBe('entered');
      expect(lockOf(Type.from(handle)).tryAcquire()).toBeDefined();
    });
  });
});
