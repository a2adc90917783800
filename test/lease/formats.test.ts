// The fixtures hold values that version 0.2.0 wrote. Those of format 2 come from a store with two methods.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  DistributedReaderWriterLock,
  DistributedSemaphore,
  LeaseProvider,
  MemoryLeaseStore,
  runOnce,
} from 'latchwork/lease';
import { expect, test } from 'vitest';
import { fakeClock } from '../support/fake-clock.js';
import { root } from '../support/folders.js';
import { remoteOf } from '../support/lease-rig.js';

async function fixture(folder = 'lease-format-2') {
  const clock = fakeClock();
  const shared = new MemoryLeaseStore({ clock });
  const path = join(root, 'test/fixtures', folder, 'values.json');
  for (const [name, value] of Object.entries(JSON.parse(readFileSync(path, 'utf8'))))
    await shared.compareAndSet(name, 0n, value);
  return { clock, shared, options: { clock } };
}

test("a semaphore's holders keep their weights, limits and ages", async () => {
  const { clock, shared, options } = await fixture();
  const pool = new DistributedSemaphore(shared, 'pool', 9, options);
  expect(await pool.tryAcquire()).toBeUndefined();
  // The holder of two of the three permits was 200 ms into its 1,000.
  clock.freezeFor(800);
  expect(await pool.tryAcquire({ weight: 3 })).toBeUndefined();
  expect(await pool.tryAcquire({ weight: 2 })).toBeDefined();
});

test('a reader still holds, and a writer still waits in its queue', async () => {
  const { shared, options } = await fixture();
  const queued = new DistributedReaderWriterLock(remoteOf(shared), 'table', options);
  expect(await queued.read.tryAcquire()).toBeUndefined();
  const { read, write } = new DistributedReaderWriterLock(shared, 'table', options);
  expect([await write.tryAcquire(), (await read.tryAcquire()).isValid]).toEqual([undefined, true]);
});

test('an occurrence that has run is still known', async () => {
  const { shared, options } = await fixture();
  expect(await runOnce(shared, 'nightly', 5000, () => {}, options)).toEqual({ ran: false });
  expect((await runOnce(shared, 'nightly', 5001, () => {}, options)).ran).toBe(true);
});

test('the metadata and the receipts of earlier releases are kept', async () => {
  const { shared, options } = await fixture('lease-format-1-receipts');
  const provider = new LeaseProvider(shared, 'export', options);
  const lease = await provider.acquire();
  await provider.release(lease);
  expect(lease.metadata).toEqual({ cursor: 20 });
  expect(JSON.parse((await shared.get('export')).value).receipts).toBe('1 3');
});
