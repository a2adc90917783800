import { setTimeout as pause } from 'node:timers/promises';
import { ReaderWriterLock } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { thrownBy } from '../../support/bytes.js';
import { asleep, isPending, reaches } from '../../support/reaches.js';

/** The modes that a newcomer could have. */
function openModes(lock) {
  return ['read', 'upgradeable', 'write'].filter((mode) => {
    const guard = lock[mode].tryAcquire();
    guard?.release();
    return guard !== undefined;
  });
}

const ALL = ['read', 'upgradeable', 'write'];

test.each([
  ['read', ['read', 'upgradeable']],
  ['upgradeable', ['read']],
  ['write', []],
])('a %s hold admits %j', async (mode, admitted) => {
  const lock = new ReaderWriterLock();
  await lock[mode].run(() => expect(openModes(lock)).toEqual(admitted));
  expect(openModes(lock)).toEqual(ALL);
});

test('a waiting writer holds new readers back, until it gives up', async () => {
  const lock = new ReaderWriterLock();
  await lock.read.acquire();
  const controller = new AbortController();
  const writer = lock.write.acquire(controller);
  const reader = lock.read.acquire();
  expect(openModes(lock)).toEqual([]);
  expect(await isPending(reader)).toBe(true);
  controller.abort('enough');
  expect(openModes(lock)).toEqual(['read', 'upgradeable']);
  await expect(writer).rejects.toBe('enough');
  await reader;
});

describe('upgrading', () => {
  test('waits for readers, holds new ones back, and returns to upgradeable', async () => {
    const lock = new ReaderWriterLock();
    const [reader, guard] = [await lock.read.acquire(), await lock.upgradeable.acquire()];
    expect(guard.tryUpgrade()).toBeUndefined();
    expect(openModes(lock)).toEqual(['read']);
    const upgrading = guard.upgrade();
    expect(openModes(lock)).toEqual([]);
    reader.release();
    (await upgrading).release();
    expect(openModes(lock)).toEqual(['read']);
  });

  test('goes ahead of a writer that waits for it', async () => {
    const lock = new ReaderWriterLock();
    const guard = await lock.upgradeable.acquire();
    const writer = lock.write.run(() => 'written');
    await pause(30);
    (await guard.upgrade()).release();
    guard.release();
    expect(await writer).toBe('written');
  });

  test('two holders that both upgrade both finish', async () => {
    const lock = new ReaderWriterLock();
    const upgrade = () => lock.upgradeable.run(async (guard) => (await guard.upgrade()).release());
    await Promise.all([upgrade(), upgrade()]);
    expect(lock.writerSequence).toBe(2);
  });

  test('a timeout lets readers in again and keeps the guard', async () => {
    const lock = new ReaderWriterLock();
    await lock.read.acquire();
    const guard = await lock.upgradeable.acquire();
    await expect(guard.upgrade({ timeout: 10 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(thrownBy(() => guard.upgradeSync()).code).toBe('ERR_DEADLOCK');
    expect(openModes(lock)).toEqual(['read']);
  });

  test('releasing the guard ends a pending upgrade, but not a finished one', async () => {
    const lock = new ReaderWriterLock();
    const [reader, first] = [await lock.read.acquire(), await lock.upgradeable.acquire()];
    const upgrading = first.upgrade();
    first.release();
    await expect(upgrading).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
    reader.release();

    const second = lock.upgradeable.acquireSync();
    const write = second.upgradeSync();
    second.release();
    expect(openModes(lock)).toEqual([]);
    write.release();
    expect(openModes(lock)).toEqual(ALL);
  });
});

test.each(['write', 'upgradeable'])(
  'downgrading from %s lets no writer in between',
  async (mode) => {
    const lock = new ReaderWriterLock();
    const guard = await lock[mode].acquire();
    const writer = lock.write.acquire();
    const read = guard.downgrade();
    guard.release();
    expect(thrownBy(() => guard.downgrade()).code).toBe('ERR_DISPOSED');
    expect(await isPending(writer)).toBe(true);
    read.release();
    await writer;
  },
);

test.each([
  ['write', 'read'],
  ['write', 'write'],
  ['read', 'write'],
  ['upgradeable', 'write'],
  ['upgradeable', 'upgradeable'],
])('without recursion, blocking under %s for %s is ERR_DEADLOCK', (held, wanted) => {
  const lock = new ReaderWriterLock();
  lock[held].acquireSync();
  expect(thrownBy(() => lock[wanted].acquireSync()).code).toBe('ERR_DEADLOCK');
});

describe('with recursion', () => {
  const create = () => new ReaderWriterLock({ recursive: true });

  test("a read under the thread's own write counts as another write", () => {
    const lock = create();
    const write = lock.write.acquireSync();
    const read = ReaderWriterLock.from(structuredClone(lock.handle)).read.acquireSync();
    write.release();
    expect(openModes(lock)).toEqual([]);
    read.release();
    expect(openModes(lock)).toEqual(ALL);
  });

  test('a write under an upgradeable hold is an upgrade, and under a read is ERR_DEADLOCK', () => {
    const lock = create();
    lock.upgradeable.runSync(() => {
      lock.write.runSync(() => expect(openModes(lock)).toEqual([]));
      expect(openModes(lock)).toEqual(['read']);
    });
    lock.read.acquireSync();
    expect(thrownBy(() => lock.write.acquireSync()).code).toBe('ERR_DEADLOCK');
  });

  test('two async tasks never share a hold', async () => {
    const lock = create();
    const guard = await lock.write.acquire();
    expect(thrownBy(() => lock.write.acquireSync()).code).toBe('ERR_DEADLOCK');
    guard.release();
    lock.write.acquireSync();
    await expect(lock.read.acquire({ timeout: 10 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  });

  test('a cookie releases every level and restores those whose guards are left', () => {
    const lock = create();
    const guards = [
      lock.upgradeable.acquireSync(),
      lock.write.acquireSync(),
      lock.write.acquireSync(),
    ];
    const cookie = lock.releaseAll();
    expect(openModes(lock)).toEqual(ALL);
    guards.pop().release();
    expect(lock.restoreSync(cookie)).toEqual({ abandoned: false });
    expect(() => lock.restoreSync(cookie)).toThrow(TypeError);
    expect(openModes(lock)).toEqual([]);
    guards.pop().release();
    expect(openModes(lock)).toEqual(['read']);
    guards.pop().release();
    expect(openModes(lock)).toEqual(ALL);
  });

  test.each(['read', 'write'])(
    'a %s holder learns whether anybody wrote while it let go',
    (mode) => {
      const lock = create();
      const guards = [lock[mode].acquireSync(), lock[mode].acquireSync()];
      for (const writes of [false, true]) {
        const sequence = lock.writerSequence;
        const cookie = lock.releaseAll();
        if (writes) lock.write.runSync(() => {});
        lock.restoreSync(cookie);
        expect(lock.anyWritersSince(sequence)).toBe(writes);
      }
      guards.pop().release();
      expect(openModes(lock)).not.toContain('write');
      guards.pop().release();
      expect(openModes(lock)).toEqual(ALL);
    },
  );
});

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  const waitFor = (api, { handle, mode }) => {
    const lock = api.ReaderWriterLock.from(handle);
    api.tell('waiting');
    return lock[mode].runSync(() => 'entered');
  };

  test.each([true, false])(
    'behind a waiting writer, a repeated read with recursive: %s never hangs',
    async (recursive) => {
      const lock = create(ReaderWriterLock, { recursive });
      const guard = lock.read.acquireSync();
      const writer = spawn(waitFor, { handle: lock.handle, mode: 'write' });
      let outcome = 'granted';
      while (openModes(lock).includes('read')) await pause(5);
      try {
        lock.read.acquireSync().release();
      } catch (error) {
        outcome = error.code;
      }
      expect(outcome).toBe(recursive ? 'granted' : 'ERR_DEADLOCK');
      guard.release();
      expect(await writer.result).toBe('entered');
    },
  );

  test.each([
    ['read', 'write'],
    ['write', 'read'],
    ['write', 'write'],
    ['upgradeable', 'upgradeable'],
  ])('overlapping %s holds do not starve a %s', async (hogged, wanted) => {
    const lock = create(ReaderWriterLock);
    const hog = (api, { handle, mode }) => {
      const attached = api.ReaderWriterLock.from(handle)[mode];
      api.tell('started');
      for (;;) attached.runSync(() => api.block(3));
    };
    await Promise.all(
      [1, 2, 3].map(() => spawn(hog, { handle: lock.handle, mode: hogged }).next()),
    );
    for (let turn = 0; turn < 3; turn++) {
      expect(await lock[wanted].run(() => turn, { timeout: 10_000 })).toBe(turn);
      expect(lock[wanted].runSync(() => turn, { timeout: 10_000 })).toBe(turn);
    }
  });

  test.each([
    ['read', 'write'],
    ['write', 'read'],
  ])('under a %s hold, a killed %s waiter leaves nothing behind', async (held, wanted) => {
    const lock = create(ReaderWriterLock);
    const guard = lock[held].acquireSync();
    await (await asleep(spawn(waitFor, { handle: lock.handle, mode: wanted }))).kill();
    guard.release();
    for (const mode of ALL) expect(await lock[mode].run((each) => each.abandoned)).toBe(false);
  });
});

test("a failed tryUpgrade reopens the lock, though a released guard's upgrade is still queued", async () => {
  const lock = new ReaderWriterLock();
  await lock.read.acquire();
  const first = await lock.upgradeable.acquire();
  const stale = first.upgrade();
  first.release();
  expect(lock.upgradeable.tryAcquire().tryUpgrade()).toBeUndefined();
  expect(openModes(lock)).toEqual(['read']);
  await expect(stale).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
});

test('a waiting writer holds readers back behind an older upgradeable waiter too', async () => {
  const lock = new ReaderWriterLock();
  const guard = await lock.upgradeable.acquire();
  const older = lock.upgradeable.run(() => {});
  await pause(50);
  const writer = lock.write.run(() => {});
  expect(openModes(lock)).toEqual([]);
  guard.release();
  await Promise.all([older, writer]);
});
