import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  AsyncAutoResetEvent,
  AsyncCountdownEvent,
  AsyncCounter,
  AsyncEventHub,
  AsyncManualResetEvent,
  AsyncTrigger,
  CompletionSource,
} from 'latchwork/async';
import { expect, test } from 'vitest';
import { thrownBy } from '../support/bytes.js';

/** Starts waits, and returns a function that lists those that have ended, in that order. */
function track(waits) {
  const ended = [];
  for (const [index, wait] of waits.entries()) wait.then(() => ended.push(index));
  return () => nextTurn().then(() => [...ended]);
}

test('a manual-reset event releases all who wait, even if it is reset at once', async () => {
  const event = new AsyncManualResetEvent();
  const ended = track([event.wait(), event.wait()]);
  event.set();
  expect([event.tryWait(), event.tryWait()]).toEqual([true, true]);
  event.reset();
  expect(await ended()).toEqual([0, 1]);
  await expect(event.wait({ timeout: 1 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
});

test('an auto-reset event releases one for each set, and then keeps one', async () => {
  const event = new AsyncAutoResetEvent();
  const ended = track([event.wait(), event.wait()]);
  event.set();
  expect(await ended()).toEqual([0]);
  for (const _ of [1, 2, 3]) event.set();
  expect([await ended(), event.tryWait(), event.tryWait()]).toEqual([[0, 1], true, false]);
});

test('a countdown event opens at zero, and never goes below', async () => {
  const event = new AsyncCountdownEvent(2);
  const ended = track([event.wait()]);
  event.add();
  expect(thrownBy(() => event.signal(4)).code).toBe('ERR_LIMIT');
  expect([event.signal(2), await ended(), event.signal(), await ended()]).toEqual([
    false,
    [],
    true,
    [0],
  ]);
  event.reset();
  expect([event.count, event.isSet]).toEqual([2, false]);
});

test('a counter loses no signal, to an aborted waiter either', async () => {
  const counter = new AsyncCounter();
  const controller = new AbortController();
  const aborted = counter.wait(controller).catch((reason) => reason);
  const ended = track([counter.wait(), counter.wait()]);
  controller.abort('enough');
  counter.increment(4);
  expect([await aborted, await ended(), counter.tryWait(), counter.value]).toEqual([
    'enough',
    [0, 1],
    true,
    1,
  ]);
});

test("a hub's waiters each have their own condition", async () => {
  const hub = new AsyncEventHub(3);
  const ended = track([hub.waitAll(), hub.waitAll({ events: [0, 1] })]);
  const [any, some] = [hub.waitAny(), hub.waitAny({ events: [0, 2] })];
  hub.set(1);
  hub.reset(1);
  hub.set(2);
  hub.set(0);
  expect([await any, await some, await ended()]).toEqual([1, 2, []]);
  hub.set(1);
  hub.reset();
  expect([await ended(), hub.isSet(0)]).toEqual([[0, 1], false]);
  expect(() => hub.set(3)).toThrow(/^index must/);
  await expect(hub.waitAny({ events: [] })).rejects.toThrow(RangeError);
  await expect(hub.waitAny([1])).rejects.toThrow(TypeError);
});

test('a trigger releases the oldest waiter whose condition holds, or all of them', async () => {
  const trigger = new AsyncTrigger();
  let level = 0;
  expect(trigger.signal()).toBe(false);
  await expect(trigger.waitUntil(async () => false)).rejects.toThrow(TypeError);
  await trigger.waitUntil(() => level === 0);
  const ended = track([
    trigger.waitUntil(() => level > 1),
    trigger.waitUntil(() => level > 0),
    trigger.wait(),
    trigger.wait(),
  ]);
  level = 1;
  expect([trigger.signal(), await ended()]).toEqual([true, [1]]);
  expect([trigger.signalAll(), await ended()]).toEqual([2, [1, 2, 3]]);
  level = 2;
  expect([trigger.signalAll(), await ended()]).toEqual([1, [1, 2, 3, 0]]);
});

test('a condition that throws or cancels harms no other waiter', async () => {
  const trigger = new AsyncTrigger();
  let isArmed = false;
  const controller = new AbortController();
  const waits = Promise.allSettled([
    trigger.waitUntil(() => isArmed && JSON.parse('{')),
    trigger.waitUntil(() => isArmed && !controller.abort(), controller),
    trigger.wait(),
  ]);
  isArmed = true;
  expect(trigger.signalAll()).toBe(1);
  expect((await waits).map(({ reason }) => reason?.name)).toEqual([
    'SyntaxError',
    'AbortError',
    undefined,
  ]);
  expect(trigger.waiting).toBe(0);
});

test('a late completion cannot settle the next use of a CompletionSource', async () => {
  const source = new CompletionSource();
  const first = source.begin({ timeout: 1 });
  expect(thrownBy(() => source.begin()).code).toBe('ERR_LIMIT');
  await expect(first.promise).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  const second = source.begin();
  expect([source.resolve(first.token, 'late'), source.reject(first.token, 'late')]).toEqual([
    false,
    false,
  ]);
  expect([source.resolve(second.token, 'fresh'), source.resolve(second.token, 'again')]).toEqual([
    true,
    false,
  ]);
  expect(await second.promise).toBe('fresh');
});

test('a CompletionSource rejects by hand and by abort', async () => {
  const source = new CompletionSource();
  const first = source.begin();
  source.reject(first.token, 'refused');
  await expect(first.promise).rejects.toBe('refused');
  const controller = new AbortController();
  const second = source.begin(controller);
  controller.abort('enough');
  await expect(second.promise).rejects.toBe('enough');
  expect(source.isPending).toBe(false);
});
