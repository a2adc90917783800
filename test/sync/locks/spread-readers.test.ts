import { ReaderWriterLock, SharedMemory } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results } from '../../support/actors.js';
import { thrownBy } from '../../support/bytes.js';
import { isNative, isPending, reaches } from '../../support/reaches.js';
import { readInSpreadSlot } from '../../support/spread-reader.js';

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  async function lockReadTogether() {
    const lock = create(ReaderWriterLock);
    const read = (api, handle) => api.ReaderWriterLock.from(handle).read.runSync(() => {});
    await lock.read.run(() => spawn(read, lock.handle).result);
    return lock;
  }

  test('a reader on a cache line of its own holds writers back, and wakes them', async () => {
    const lock = await lockReadTogether();
    const guard = readInSpreadSlot(lock);
    expect(thrownBy(() => lock.write.acquireSync()).code).toBe('ERR_DEADLOCK');
    const writer = spawn((api, handle) => {
      const { write } = api.ReaderWriterLock.from(handle);
      api.tell(write.tryAcquire() === undefined);
      return write.runSync(() => 'written');
    }, lock.handle);
    expect(await writer.next()).toBe(true);
    expect(await isPending(writer.result)).toBe(true);
    guard.release();
    guard.release();
    expect(await writer.result).toBe('written');
  });

  test('such a read can be released for a while and restored', async () => {
    const lock = await lockReadTogether();
    const guard = readInSpreadSlot(lock);
    const cookie = lock.releaseAll();
    lock.write.tryAcquire().release();
    lock.restoreSync(cookie);
    expect(lock.write.tryAcquire()).toBeUndefined();
    guard.release();
    expect(lock.write.tryAcquire()).toBeDefined();
  });

  test.runIf(isNative)("a frequent reader reports a writer's death once", async () => {
    const lock = await lockReadTogether();
    readInSpreadSlot(lock).release();
    const writer = spawn((api, handle) => {
      api.tell(api.ReaderWriterLock.from(handle).write.acquireSync().abandoned);
      return api.forever();
    }, lock.handle);
    await writer.next();
    await writer.kill();
    const isAbandoned = () => lock.read.runSync((guard) => guard.abandoned);
    expect([isAbandoned(), isAbandoned()]).toEqual([true, false]);
  });

  test('frequent readers never see half of an occasional write', async () => {
    const lock = await lockReadTogether();
    const memory = create(SharedMemory, 2);
    const read = (api, { handle, memory }) => {
      const { read } = api.ReaderWriterLock.from(handle);
      const { bytes } = api.SharedMemory.from(memory);
      let torn = 0;
      for (let turn = 0, last = 0; last < 100; turn++) {
        if (turn === 70_000) api.tell('spread');
        const guard = read.acquireSync();
        last = Atomics.load(bytes, 0);
        if (Atomics.load(bytes, 1) !== last) torn++;
        guard.release();
      }
      return torn;
    };
    const readers = [1, 2, 3].map(() =>
      spawn(read, { handle: lock.handle, memory: memory.handle }),
    );
    await Promise.all(readers.map((reader) => reader.next()));
    for (let turn = 0; turn < 100; turn++) {
      await lock.write.run(async () => {
        memory.bytes[1]++;
        await new Promise(setImmediate);
        memory.bytes[0]++;
      });
    }
    expect(await results(readers)).toEqual([0, 0, 0]);
  });
});
