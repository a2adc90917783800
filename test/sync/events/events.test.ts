import {
  AutoResetEvent,
  Barrier,
  CountdownEvent,
  ManualResetEvent,
  SharedMemory,
} from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results } from '../../support/actors.js';
import { thrownBy } from '../../support/bytes.js';
import { asleep, isNative, isPending, reaches } from '../../support/reaches.js';

async function waitOnce(api, { handle, form }) {
  const event = api[handle.kind].from(handle);
  // Told from inside the wait where that is possible, and otherwise just before it.
  const waiting = form === 'wait' && event.wait();
  api.tell('waiting');
  await (waiting || event.waitSync());
  return 'released';
}

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  const waiters = (event, forms) =>
    Promise.all(forms.map((form) => asleep(spawn(waitOnce, { handle: event.handle, form }))));

  test.each([
    [ManualResetEvent, false],
    [AutoResetEvent, false],
    [CountdownEvent, 1],
  ])('a %o times out and aborts until it is set', async (Type, initial) => {
    const event = create(Type, initial);
    expect([event.isSet, event.tryWait()]).toEqual([false, false]);
    expect(thrownBy(() => event.waitSync({ timeout: 5 })).code).toBe('ERR_TIMEOUT');
    await expect(event.wait({ timeout: 0 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
    await expect(event.wait({ signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    const [waiter] = await waiters(event, ['waitSync']);
    event.set();
    expect(await waiter.result).toBe('released');
    expect(event.isSet).toBe(Type !== AutoResetEvent);
  });

  test.each([
    [ManualResetEvent, false],
    [CountdownEvent, 1],
  ])(
    'a %o that is set and reset at once still releases all who were waiting',
    async (Type, initial) => {
      const event = create(Type, initial);
      const waiting = [
        ...(await waiters(event, ['wait', 'wait'])).map(({ result }) => result),
        event.wait(),
      ];
      event.set();
      event.reset();
      await Promise.all(waiting);
      expect(event.tryWait()).toBe(false);
    },
  );

  test('quick sets of an AutoResetEvent release one waiter each, and then keep one signal', async () => {
    const event = create(AutoResetEvent, false);
    const waiting = [
      ...(await waiters(event, ['wait', 'wait'])).map(({ result }) => result),
      event.wait(),
      event.wait(),
    ];
    for (let turn = 0; turn < 9; turn++) event.set();
    await Promise.all(waiting);
    expect([event.tryWait(), event.tryWait()]).toEqual([true, false]);
  });

  test('a killed waiter takes no signal of an AutoResetEvent', async () => {
    const event = create(AutoResetEvent, false);
    const [doomed, survivor] = await waiters(event, ['waitSync', 'wait']);
    await doomed.kill();
    event.set();
    expect(await survivor.result).toBe('released');
    event.set();
    event.set();
    // The fallback cannot tell that the waiter is gone, so it keeps a signal for it too.
    expect([event.tryWait(), event.tryWait()]).toEqual([true, !isNative]);
  });

  test.each(['waitSync', 'wait'])('a ping-pong with %s loses no turn', async (form) => {
    const [ping, pong] = [create(AutoResetEvent, true), create(AutoResetEvent, false)];
    const play = async (api, { handles, form }) => {
      const [mine, theirs] = handles.map((handle) => api.AutoResetEvent.from(handle));
      for (let turn = 0; turn < 5000; turn++) {
        await mine[form]();
        theirs.set();
      }
    };
    const sides = [
      [ping.handle, pong.handle],
      [pong.handle, ping.handle],
    ];
    await results(sides.map((handles) => spawn(play, { handles, form })));
    expect([ping.isSet, pong.isSet]).toEqual([true, false]);
  });

  test('no party leaves a Barrier before all have arrived, round after round', async () => {
    const barrier = create(Barrier, 3);
    const memory = create(SharedMemory, 3);
    const work = async (api, { handle, memory, index }) => {
      const attached = api.Barrier.from(handle);
      const { bytes } = api.SharedMemory.from(memory);
      let early = 0;
      for (let round = 1; round < 250; round++) {
        bytes[index] = round;
        await attached[index === 0 ? 'wait' : 'waitSync']();
        if (Math.min(...bytes) < round) early++;
      }
      return early;
    };
    const parties = [0, 1, 2].map((index) =>
      spawn(work, { handle: barrier.handle, memory: memory.handle, index }),
    );
    expect(await results(parties)).toEqual([0, 0, 0]);
  });
});

test('resetting an AutoResetEvent takes back only what no waiter is due', async () => {
  const event = new AutoResetEvent();
  const waiting = event.wait();
  event.set();
  event.set();
  event.reset();
  await waiting;
  expect(event.isSet).toBe(false);
});

test('an aborted waiter passes its signal on', async () => {
  const event = new AutoResetEvent();
  const controller = new AbortController();
  const [aborted, next] = [event.wait(controller), event.wait()];
  event.set();
  controller.abort('enough');
  await expect(aborted).rejects.toBe('enough');
  await next;
  expect(event.isSet).toBe(false);
});

test('a CountdownEvent counts both ways, and never below zero', async () => {
  const event = new CountdownEvent(2);
  const waiting = event.wait();
  event.add(2);
  expect(thrownBy(() => event.signal(5)).code).toBe('ERR_LIMIT');
  expect([event.signal(3), event.count, await isPending(waiting)]).toEqual([false, 1, true]);
  expect(event.signal()).toBe(true);
  await waiting;
});

test('a party that gives up takes its arrival back, unless the round has ended', async () => {
  const barrier = new Barrier(2);
  expect(barrier.tryWait()).toBe(false);
  expect(thrownBy(() => barrier.waitSync({ timeout: 5 })).code).toBe('ERR_TIMEOUT');
  expect(barrier.arrived).toBe(0);

  const controller = new AbortController();
  const waiting = barrier.wait(controller);
  expect(barrier.tryWait()).toBe(true);
  controller.abort();
  await expect(waiting).resolves.toBeUndefined();
  expect(barrier.arrived).toBe(0);
});
