import { Mutex, OrderedLock } from 'latchwork/sync';
import { expect, test } from 'vitest';
import { thread } from '../../support/actors.js';
import { thrownBy } from '../../support/bytes.js';

function chain() {
  const row = new OrderedLock({ name: 'row' });
  const table = new OrderedLock({ name: 'table', inner: row });
  return { row, table, database: new OrderedLock({ name: 'database', inner: table }) };
}

test('outer before inner is fine, again and again', () => {
  const { row, table, database } = chain();
  for (const turn of [1, 2]) {
    expect(database.runSync(() => table.runSync(() => row.runSync(() => turn)))).toBe(turn);
  }
});

test('an outer lock under any of its inner ones names both, and is not taken', () => {
  const { row, database } = chain();
  row.acquireSync();
  expect(thrownBy(() => database.acquireSync())).toMatchObject({
    code: 'ERR_LOCK_ORDER',
    message: expect.stringMatching(/"database".*"row"/),
  });
  expect(database.tryAcquire()).toBeDefined();
});

test('the order travels with the handles, and belongs to each thread', async () => {
  const { row, database } = chain();
  const worker = thread(
    ({ OrderedLock }, [inner, outer]) =>
      OrderedLock.from(inner).runSync(() => OrderedLock.from(outer).acquireSync()),
    [row.handle, database.handle],
  );
  await expect(worker.result).rejects.toMatchObject({ code: 'ERR_LOCK_ORDER' });
  expect(database.runSync(() => 'entered')).toBe('entered');
});

test("another task's hold is no violation", async () => {
  const { row, table } = chain();
  await row.acquire();
  expect(table.runSync(() => 'entered')).toBe('entered');
});

test('the inner lock must be an OrderedLock', () => {
  expect(() => new OrderedLock({ inner: new Mutex() })).toThrow(/^options.inner must/);
});
