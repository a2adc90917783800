import { CachingBufferManager } from 'latchwork/memory';
import { expect, test } from 'vitest';
import { results, thread } from '../support/actors.js';
import { thrownBy } from '../support/bytes.js';

const create = (options?) =>
  new CachingBufferManager({ shared: true, maxBufferSize: 2048, ...options });

test.each([
  ['a pooled', 100],
  ['an uncached', 5000],
])('one thread rents %s buffer and another takes it over, without a copy', async (_kind, size) => {
  const manager = create();
  const rental = manager.rent(size);
  rental.bytes[0] = 42;
  const worker = thread(
    async ({ CachingBufferManager, tell, hear }, { handle, ticket }) => {
      const adopted = CachingBufferManager.from(handle).adopt(ticket);
      tell(adopted.bytes[0]++);
      await hear();
      adopted.release();
    },
    { handle: manager.handle, ticket: rental.transfer() },
  );
  expect(await worker.next()).toBe(42);
  rental.release();
  expect(rental.bytes[0]).toBe(43);
  worker.send('release');
  await worker.result;
  expect(manager.stats().bands[0].rented).toBe(0);
});

test.each([100, 5000])('a ticket for %i bytes is adopted once, by its own manager', (size) => {
  const manager = create();
  const rental = manager.rent(size);
  const ticket = rental.transfer();
  expect(thrownBy(() => rental.transfer()).code).toBe('ERR_DISPOSED');
  expect(() => create().adopt(ticket)).toThrow(TypeError);
  manager.adopt(ticket).release();
  manager.rent(size);
  expect(thrownBy(() => manager.adopt(structuredClone(ticket))).code).toBe('ERR_DISPOSED');
});

test('threads of both backends never hold one block at once, and get it cleared', async () => {
  const manager = create({ maxBuffersPerBand: 40 });
  const churn = ({ CachingBufferManager }, { handle, mark }) => {
    const attached = CachingBufferManager.from(handle);
    const held = [];
    let faults = 0;
    for (let turn = 0; turn < 30_000; turn++) {
      const rental = attached.rent(1024);
      if (rental.bytes[0] !== 0 || rental.bytes[1023] !== 0) faults++;
      rental.bytes[0] = rental.bytes[1023] = mark;
      if (held.push(rental) < 12) continue;
      const oldest = held.shift();
      if (oldest.bytes[0] !== mark || oldest.bytes[1023] !== mark) faults++;
      oldest.release();
    }
    for (const rental of held) rental.release();
    return faults;
  };
  const workers = ['native', 'fallback', 'native', 'fallback'].map((name, index) =>
    thread(churn, { handle: manager.handle, mark: index + 1 }, { LATCHWORK_BACKEND: name }),
  );
  expect(await results(workers)).toEqual([0, 0, 0, 0]);
  expect(manager.stats().bands[0]).toEqual({ size: 1024, rented: 0, idle: 40 });
});

test('a foreign handle, or one of another version, is refused', () => {
  expect(() => CachingBufferManager.from({})).toThrow(TypeError);
  const newer = { ...create().handle, version: 2 };
  expect(thrownBy(() => CachingBufferManager.from(newer)).code).toBe('ERR_INCOMPATIBLE');
});

test('a manager that is not shared has no handle, and keeps a rental that cannot be transferred', () => {
  const manager = new CachingBufferManager();
  const rental = manager.rent(1);
  expect(() => manager.handle).toThrow(/shared: true/);
  expect(() => rental.transfer()).toThrow(/shared: true/);
  rental.release();
  expect(manager.stats().bands[0].idle).toBe(1);
});
