import { Semaphore } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results } from '../../support/actors.js';
import { thrownBy } from '../../support/bytes.js';
import { asleep, reaches } from '../../support/reaches.js';

test('it admits as many as it has permits, and a guard returns one however often it is released', () => {
  const semaphore = new Semaphore(2);
  const guards = [1, 2, 3].map(() => semaphore.tryAcquire());
  expect(guards.map(Boolean)).toEqual([true, true, false]);
  guards[0].release();
  guards[0].release();
  expect(semaphore.available).toBe(1);
});

test('a release beyond the maximum adds nothing', () => {
  const semaphore = new Semaphore(1, { maximum: 3 });
  expect(thrownBy(() => semaphore.release(3)).code).toBe('ERR_LIMIT');
  semaphore.release(2);
  expect([semaphore.available, semaphore.maximum]).toEqual([3, 3]);
});

test('two billion permits take no more room than one', () => {
  const semaphore = new Semaphore(2 ** 31 - 20);
  semaphore.acquireSync();
  expect(semaphore.available).toBe(2 ** 31 - 21);
  expect(semaphore.handle.buffer.byteLength).toBe(new Semaphore(1).handle.buffer.byteLength);
});

test('wrong counts are named', () => {
  expect(() => new Semaphore(3, { maximum: 2 })).toThrow(/^initial must/);
  expect(() => new Semaphore(1, { maximum: 0 })).toThrow(/^options.maximum must/);
  expect(() => new Semaphore(1, 2)).toThrow(/^options must/);
  expect(() => new Semaphore(1).release(0)).toThrow(/^count must/);
});

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  test('one release of several permits wakes as many, though another waiter was killed', async () => {
    const semaphore = create(Semaphore, 0);
    const wait = async (api, { handle, form }) => {
      const attached = api.Semaphore.from(handle);
      api.tell('waiting');
      await attached[form]();
    };
    const forms = ['acquireSync', 'acquireSync', 'acquire'];
    const [doomed, ...others] = await Promise.all(
      forms.map((form) => asleep(spawn(wait, { handle: semaphore.handle, form }))),
    );
    await doomed.kill();
    semaphore.release(2);
    await results(others);
    expect(semaphore.available).toBe(0);
  });

  test('a thread that retakes the permit at once starves nobody', async () => {
    const semaphore = create(Semaphore, 1);
    await spawn((api, handle) => {
      const hogged = api.Semaphore.from(handle);
      api.tell('started');
      for (;;) hogged.runSync(() => api.block(2));
    }, semaphore.handle).next();
    for (let turn = 0; turn < 5; turn++) {
      expect(await semaphore.run(() => turn, { timeout: 10_000 })).toBe(turn);
    }
  });
});
