// Each lock against a model that is too simple to be wrong: two arrays, rescanned after each step.
// After every step the two must agree on who holds, who waits in what order, and who has failed.

import fc from 'fast-check';
import {
  AsyncMutex,
  AsyncReaderWriterLock,
  AsyncSemaphore,
  AsyncSharedLock,
  KeyedLock,
} from 'latchwork/async';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';

const total = (holders) => holders.reduce((sum, { weight }) => sum + weight, 0);
const inLine = (fits) => (request, holders, ahead, size) =>
  ahead.length === 0 && fits(request, holders, size);
const CLASHES = {
  read: ['write'],
  upgradeable: ['write', 'upgradeable'],
  write: ['read', 'write', 'upgradeable'],
};

const SUBJECTS = [
  {
    name: 'AsyncMutex',
    create: () => new AsyncMutex(),
    anyRequest: fc.constant({}),
    admits: inLine((_request, holders) => holders.length === 0),
  },
  {
    name: 'AsyncSemaphore',
    create: () => new AsyncSemaphore(3),
    anyRequest: fc.record({
      weight: fc.integer({ min: 1, max: 3 }),
      priority: fc.constantFrom(-1, 0, 0, 0.5, 7),
    }),
    admits: inLine(({ weight }, holders, size) => total(holders) + weight <= size),
  },
  {
    name: 'AsyncSharedLock',
    create: () => new AsyncSharedLock(3),
    anyRequest: fc.constantFrom({ mode: 'weak', weight: 1 }, { mode: 'strong', weight: 3 }),
    admits: inLine(({ weight }, holders) => total(holders) + weight <= 3),
  },
  {
    name: 'AsyncReaderWriterLock',
    create: () => new AsyncReaderWriterLock(),
    anyRequest: fc.record({ mode: fc.constantFrom('read', 'read', 'write', 'upgradeable') }),
    admits: inLine(
      ({ mode }, holders) => !holders.some((holder) => CLASHES[mode].includes(holder.mode)),
    ),
  },
  {
    name: 'KeyedLock',
    create: () => new KeyedLock(),
    anyRequest: fc.record({
      keys: fc.array(fc.constantFrom('a', 'b', 'c', 'd'), { maxLength: 3 }),
      shared: fc.boolean(),
    }),
    admits: ({ keys, shared }, holders, ahead) =>
      [...holders, ...ahead].every(
        (other) => (shared && other.shared) || !other.keys.some((key) => keys.includes(key)),
      ),
  },
];

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

test.each(SUBJECTS)('$name follows its model', async ({ create, anyRequest, admits }) => {
  const acquire = fc.record({
    acquire: anyRequest,
    timeout: fc.constantFrom(undefined, undefined, 0, 10),
  });
  const anyStep = fc.oneof(
    { weight: 8, arbitrary: acquire },
    { weight: 6, arbitrary: fc.record({ release: fc.nat() }) },
    { weight: 2, arbitrary: fc.record({ attempt: anyRequest }) },
    { weight: 2, arbitrary: fc.record({ abort: fc.nat() }) },
    fc.record({ resize: fc.nat(5) }),
    fc.constantFrom({ elapse: true }, { elapse: true }, { cancel: true }),
  );

  await fc.assert(
    fc.asyncProperty(fc.array(anyStep, { maxLength: 80, size: 'max' }), async (steps) => {
      const subject = create();
      const lockFor = (request) =>
        request.keys ? subject.for(request.keys, request) : (subject[request.mode] ?? subject);
      const tasks = [];
      let queue = [];
      let size = 3;
      const holders = () => tasks.filter((task) => task.expected === 'held');
      const settle = () => {
        for (const task of [...queue]) {
          if (admits(task, holders(), queue.slice(0, queue.indexOf(task)), size)) end(task, 'held');
        }
      };
      const end = (task, outcome) => {
        task.expected = outcome;
        queue = queue.filter((other) => other !== task);
      };
      const join = (request, givesUp) => {
        const task = {
          priority: 0,
          ...request,
          id: tasks.length,
          expected: 'waiting',
          actual: 'waiting',
        };
        tasks.push(task);
        queue = [...queue, task].sort((a, b) => b.priority - a.priority);
        settle();
        if (givesUp && task.expected === 'waiting') end(task, 'ERR_TIMEOUT');
        return task;
      };

      for (const step of steps) {
        if (step.acquire) {
          const { timeout } = step;
          const task = Object.assign(join(step.acquire, timeout === 0), {
            timeout,
            controller: new AbortController(),
          });
          const signal = task.id % 3 ? task.controller.signal : undefined;
          lockFor(task)
            .acquire({ ...step.acquire, timeout, signal, caller: task.id })
            .then(
              (guard) => Object.assign(task, { guard, actual: 'held' }),
              (error) => Object.assign(task, { actual: error.code ?? error }),
            );
        } else if (step.attempt) {
          const guard = lockFor(step.attempt).tryAcquire(step.attempt);
          Object.assign(join(step.attempt, true), {
            guard,
            actual: guard ? 'held' : 'ERR_TIMEOUT',
          });
        } else if ('release' in step) {
          const granted = tasks.filter((task) => task.guard);
          const task = granted.toReversed()[step.release % Math.min(granted.length, 6)];
          task?.guard.release();
          if (task) Object.assign(task, { expected: 'released', actual: 'released' });
        } else if ('abort' in step) {
          const task = queue[step.abort % queue.length];
          task?.controller.abort('aborted');
          if (task && task.id % 3) end(task, 'aborted');
        } else if ('resize' in step) {
          size = step.resize;
          subject.resize?.(size);
        } else if (step.cancel) {
          subject.cancelAll();
          for (const task of queue) end(task, 'ERR_CANCELLED');
        } else if (step.elapse) {
          vi.advanceTimersByTime(10);
          // Timers fire in the order in which they were set, and each may free the next waiter.
          for (const task of tasks) {
            if (task.timeout && task.expected === 'waiting') end(task, 'ERR_TIMEOUT');
            settle();
          }
        }
        settle();
        for (let tick = 0; tick < 5; tick++) await undefined;
        expect(tasks.map((task) => task.actual)).toEqual(tasks.map((task) => task.expected));
        expect(subject.suspendedCallers()).toEqual(queue.map((task) => task.id));
        expect(vi.getTimerCount()).toBe(queue.filter((task) => task.timeout).length);
      }
      subject.dispose();
    }),
  );
});
