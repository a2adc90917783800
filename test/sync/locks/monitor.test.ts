import { Monitor, SharedMemory } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results } from '../../support/actors.js';
import { thrownBy } from '../../support/bytes.js';
import { asleep, isPending, reaches } from '../../support/reaches.js';

/** Resolves, with a promise of the waiter's end, once it has begun to wait. */
async function startWaiter(monitor, options?) {
  const guard = await monitor.acquire();
  return { done: monitor.wait(options).finally(() => guard.release()) };
}

test('the blocking forms re-enter through any object, and only they do', async () => {
  const monitor = new Monitor();
  const guards = [
    monitor.acquireSync(),
    Monitor.from(structuredClone(monitor.handle)).acquireSync(),
  ];
  guards[0].release();
  guards[0].release();
  expect(monitor.tryAcquire()).toBeUndefined();
  guards[1].release();
  await monitor.acquire();
  expect(thrownBy(() => monitor.acquireSync()).code).toBe('ERR_DEADLOCK');
});

test('waiting and pulsing need the lock', async () => {
  const monitor = new Monitor();
  for (const name of ['waitSync', 'pulse', 'pulseAll'])
    expect(thrownBy(() => monitor[name]()).code).toBe('ERR_NOT_HELD');
  await expect(monitor.wait()).rejects.toMatchObject({ code: 'ERR_NOT_HELD' });
});

test('a pulse wakes one, a pulse for nobody is not kept, and pulseAll wakes the rest', async () => {
  const monitor = new Monitor();
  await monitor.run(() => monitor.pulse());
  const waiters = [
    await startWaiter(monitor),
    await startWaiter(monitor),
    await startWaiter(monitor),
  ];
  const pending = () => Promise.all(waiters.map(({ done }) => isPending(done)));
  expect(await pending()).toEqual([true, true, true]);
  await monitor.run(() => monitor.pulse());
  expect(await pending()).toEqual([false, true, true]);
  await monitor.run(() => monitor.pulseAll());
  expect(await pending()).toEqual([false, false, false]);
});

test('a wait that times out has the lock again, and swallows no later pulse', async () => {
  const monitor = new Monitor();
  const impatient = await startWaiter(monitor, { timeout: 5 });
  const patient = await startWaiter(monitor);
  await expect(impatient.done).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  monitor.runSync(() => {
    expect(thrownBy(() => monitor.waitSync({ timeout: 5 })).code).toBe('ERR_TIMEOUT');
    monitor.pulse();
  });
  await patient.done;
});

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  const waitOnce = (api, handle) => {
    const monitor = api.Monitor.from(handle);
    monitor.runSync(() =>
      monitor.runSync(() => {
        api.tell('waiting');
        monitor.waitSync();
      }),
    );
    return monitor.tryAcquire() !== undefined;
  };

  test('a wait lets go of every level, and a killed waiter swallows no pulse', async () => {
    const monitor = create(Monitor);
    const doomed = await asleep(spawn(waitOnce, monitor.handle));
    const survivor = await asleep(spawn(waitOnce, monitor.handle));
    await monitor.run(() => doomed.kill());
    await monitor.run(() => monitor.pulse());
    expect(await survivor.result).toBe(true);
  });

  test('producers and consumers that pulse once for each item lose none', async () => {
    const monitor = create(Monitor);
    const memory = create(SharedMemory, 4);
    const work = async (api, { handle, memory, role }) => {
      const attached = api.Monitor.from(handle);
      const { bytes } = api.SharedMemory.from(memory);
      const items = new Int32Array(bytes.buffer, bytes.byteOffset, 1);
      for (let turn = 0; turn < 2000; turn++) {
        const guard = role === 'wait' ? await attached.acquire() : attached.acquireSync();
        if (role === 'pulse') {
          items[0]++;
          attached.pulse();
        } else {
          while (items[0] === 0) await attached[role]();
          items[0]--;
        }
        guard.release();
        if (role === 'pulse' && turn % 10 === 0) api.block(0.1);
      }
    };
    const roles = ['wait', 'waitSync', 'pulse', 'pulse'];
    await results(
      roles.map((role) => spawn(work, { handle: monitor.handle, memory: memory.handle, role })),
    );
    expect([...memory.bytes]).toEqual([0, 0, 0, 0]);
  });
});
