import {
  AsyncMutex,
  AsyncReaderWriterLock,
  AsyncSemaphore,
  AsyncSharedLock,
  KeyedLock,
} from 'latchwork/async';
import { describe, expect, test } from 'vitest';
import { thrownBy } from '../support/bytes.js';
import { lockContract } from '../support/lock-contract.js';

describe.each([
  ['AsyncMutex', () => new AsyncMutex()],
  ['AsyncSemaphore', () => new AsyncSemaphore(1)],
  ['AsyncSharedLock.weak', () => new AsyncSharedLock(1).weak],
  ['AsyncSharedLock.strong', () => new AsyncSharedLock(3).strong],
  ['AsyncReaderWriterLock.write', () => new AsyncReaderWriterLock().write],
  ['AsyncReaderWriterLock.upgradeable', () => new AsyncReaderWriterLock().upgradeable],
  ['KeyedLock, one key', () => new KeyedLock().for('key')],
  ['KeyedLock, two keys', () => new KeyedLock().for(['key', {}])],
])('%s', (_name, create) => lockContract(create));

describe('AsyncSemaphore', () => {
  test('takes constant time and memory for two billion permits', async () => {
    const semaphore = new AsyncSemaphore(2 ** 31 - 20);
    await semaphore.acquire({ weight: 2 ** 30 });
    expect(semaphore.available).toBe(2 ** 30 - 20);
  });

  test('serves a request for two before a later one for one', async () => {
    const semaphore = new AsyncSemaphore(2);
    const guard = await semaphore.acquire();
    const order = [];
    const tasks = [2, 1].map((weight) => semaphore.run(() => order.push(weight), { weight }));
    expect(semaphore.tryAcquire()).toBeUndefined();
    guard.release();
    await Promise.all(tasks);
    expect(order).toEqual([2, 1]);
  });

  test('names a wrong count, weight or priority', async () => {
    expect(() => new AsyncSemaphore(-1)).toThrow(/^permits must/);
    await expect(new AsyncSemaphore(1).acquire({ weight: 0 })).rejects.toThrow(
      /^options.weight must/,
    );
    await expect(new AsyncSemaphore(1).acquire({ priority: NaN })).rejects.toThrow(
      /^options.priority must/,
    );
  });
});

describe('AsyncReaderWriterLock', () => {
  test('an upgrade waits for readers, ahead of a writer, and returns to upgradeable', async () => {
    const lock = new AsyncReaderWriterLock();
    const [reader, guard] = [await lock.read.acquire(), await lock.upgradeable.acquire()];
    const writer = lock.write.run(() => 'written');
    expect(guard.tryUpgrade()).toBeUndefined();
    const upgrading = guard.upgrade({ caller: 'upgrade' });
    expect(lock.suspendedCallers()).toEqual(['upgrade', undefined]);
    reader.release();
    (await upgrading).release();
    expect(lock.waiting).toBe(1);
    guard.release();
    expect(await writer).toBe('written');
  });

  test('two holders that both upgrade both finish, even while the lock closes', async () => {
    const lock = new AsyncReaderWriterLock();
    const upgrade = (id) =>
      lock.upgradeable.run(async (guard) => {
        (await guard.upgrade()).release();
        return id;
      });
    expect(await Promise.all([upgrade(1), upgrade(2), lock.close()])).toEqual([1, 2, undefined]);
  });

  test('releasing the guard ends its pending upgrade, and frees those behind it', async () => {
    const lock = new AsyncReaderWriterLock();
    await lock.read.acquire();
    const guard = await lock.upgradeable.acquire();
    const [upgrading, reader] = [guard.upgrade(), lock.read.acquire()];
    guard.release();
    await expect(upgrading).rejects.toMatchObject({ code: 'ERR_DISPOSED' });
    await reader;
    expect(thrownBy(() => guard.downgrade()).code).toBe('ERR_DISPOSED');
  });

  test('a downgrade admits waiting readers, and no writer', async () => {
    const lock = new AsyncReaderWriterLock();
    const guard = await lock.write.acquire();
    const [reader, writer] = [lock.read.run(() => {}), lock.write.acquire()];
    const read = guard.downgrade();
    guard.release();
    await reader;
    expect(lock.waiting).toBe(1);
    read.release();
    await writer;
  });

  test('a stamp is valid until somebody begins to write', async () => {
    const lock = new AsyncReaderWriterLock();
    const stamp = lock.tryOptimisticRead();
    await lock.upgradeable.run(() => expect(lock.validate(stamp)).toBe(true));
    await lock.write.run(() => {
      expect(lock.tryOptimisticRead()).toBeUndefined();
      expect([lock.validate(stamp), lock.validate(undefined)]).toEqual([false, false]);
    });
    expect([lock.validate(stamp), lock.validate(lock.tryOptimisticRead())]).toEqual([false, true]);
  });
});

describe('KeyedLock', () => {
  test("[a, b] and [b, a] both finish, and the caller's arrays are untouched", async () => {
    const lock = new KeyedLock();
    const lists = [Object.freeze(['b', 'a', 'b']), Object.freeze(['a', 'b'])];
    expect(await Promise.all(lists.map((keys) => lock.run(keys, async () => keys.join())))).toEqual(
      ['b,a,b', 'a,b'],
    );
    expect(lock.size).toBe(0);
  });

  test('keys compare as in a Map', () => {
    const lock = new KeyedLock();
    const object = {};
    const keys = ['__proto__', 'constructor', 1, '1', object, {}];
    expect(keys.every((key) => lock.tryAcquire(key))).toBe(true);
    expect([lock.isBusy(object), lock.isBusy({}), lock.isBusy(undefined), lock.size]).toEqual([
      true,
      false,
      false,
      6,
    ]);
  });

  test('NaN is one key, and so are 0 and -0, whether or not other keys are in use', () => {
    for (const others of [[], ['other']]) {
      for (const [key, same] of [
        [NaN, NaN],
        [0, -0],
        [-0, 0],
      ]) {
        const lock = new KeyedLock();
        const [other, guard] = [lock.tryAcquire(others), lock.tryAcquire(key)];
        other.release();
        expect([lock.tryAcquire(same), lock.size]).toEqual([undefined, 1]);
        guard.release();
        expect([lock.isBusy(same), lock.size]).toEqual([false, 0]);
      }
    }
  });

  test('a missing key is refused, so that it does not become one lock for everybody', async () => {
    await expect(new KeyedLock().acquire(undefined)).rejects.toThrow(TypeError);
    expect(() => new KeyedLock().tryAcquire(['a', null])).toThrow(TypeError);
  });

  test('cancelling leaves only the keys that are held', async () => {
    const lock = new KeyedLock();
    await lock.acquire('a');
    const waits = Promise.allSettled([lock.acquire(['a', 'b']), lock.acquire('b')]);
    lock.cancelAll('enough');
    expect((await waits).map(({ reason }) => reason)).toEqual(['enough', 'enough']);
    expect(lock.size).toBe(1);
  });
});
