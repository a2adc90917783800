import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import AsyncLock from 'async-lock';
import { Mutex } from 'async-mutex';
import { Sema } from 'async-sema';
import AwaitLock from 'await-lock';
import { AsyncMutex, KeyedLock } from 'latchwork/async';
import PMutex from 'p-mutex';

const ACQUISITIONS = 100_000;

// Each returns a task that takes the lock `turns` times, and counts each time in `tally`.
const MUTEXES = {
  latchwork() {
    const lock = new AsyncMutex();
    return async (turns, tally) => {
      for (let turn = 0; turn < turns; turn++) {
        const guard = await lock.acquire();
        if (tally.enter) await tally.enter();
        tally.count++;
        guard.release();
      }
    };
  },
  'async-mutex'() {
    const lock = new Mutex();
    return async (turns, tally) => {
      for (let turn = 0; turn < turns; turn++) {
        const release = await lock.acquire();
        if (tally.enter) await tally.enter();
        tally.count++;
        release();
      }
    };
  },
  'async-sema'() {
    const lock = new Sema(1);
    return async (turns, tally) => {
      for (let turn = 0; turn < turns; turn++) {
        await lock.acquire();
        if (tally.enter) await tally.enter();
        tally.count++;
        lock.release();
      }
    };
  },
  'await-lock'() {
    const lock = new AwaitLock();
    return async (turns, tally) => {
      for (let turn = 0; turn < turns; turn++) {
        await lock.acquireAsync();
        if (tally.enter) await tally.enter();
        tally.count++;
        lock.release();
      }
    };
  },
};

/** Each turn passes `work` to `lock[method]`. Tasks that wait inside the lock need async work. */
function running(lock, method, isAsync) {
  return async (turns, tally) => {
    for (let turn = 0; turn < turns; turn++)
      await lock[method](
        isAsync || tally.enter
          ? async () => {
              if (tally.enter) await tally.enter();
              tally.count++;
            }
          : () => void tally.count++,
      );
  };
}

const runners = (isAsync) => ({
  latchwork: () => running(new AsyncMutex(), 'run', isAsync),
  'p-mutex': () => running(new PMutex(), 'withLock', isAsync),
});

function keyed(lock, method) {
  return async (turns, tally) => {
    for (let turn = 0; turn < turns; turn++)
      await lock[method](`key ${turn % 10}`, async () => {
        if (tally.enter) await tally.enter();
        tally.count++;
      });
  };
}

const KEYED = {
  latchwork: () => keyed(new KeyedLock(), 'run'),
  'async-lock': () => keyed(new AsyncLock({ maxPending: Infinity }), 'acquire'),
};

/** Untimed: tasks that wait inside the lock must not meet there. */
async function checkExclusion(task) {
  let inside = 0;
  const enter = async () => {
    assert.equal(++inside, 1);
    await setImmediate();
    inside--;
  };
  await Promise.all([1, 2, 3].map(() => task(1, { count: 0, enter })));
}

function compete(title, contenders, tasks, peers = Object.keys(contenders).slice(1)) {
  const operations = Math.max(tasks, ACQUISITIONS);
  const timed = (create) => async () => {
    const task = create();
    await checkExclusion(task);
    const tally = { count: 0, enter: undefined };
    const start = performance.now();
    await Promise.all(Array.from({ length: tasks }, () => task(operations / tasks, tally)));
    return { result: tally.count, elapsedMs: performance.now() - start };
  };
  return {
    name: `${title}, ${tasks.toLocaleString('en')} competing`,
    operations,
    peers,
    selfTimed: true,
    oneCore: true,
    nativeOnly: true,
    prepare: () =>
      Object.fromEntries(Object.entries(contenders).map(([name, create]) => [name, timed(create)])),
  };
}

export function cases() {
  return [
    ...[1, 1000, 100_000].map((tasks) => compete('AsyncMutex', MUTEXES, tasks)),
    // The others' time grows with the square of the queue.
    compete('AsyncMutex', MUTEXES, 1_000_000, ['async-sema']),
    ...[1, 1000].map((tasks) => compete('AsyncMutex.run', runners(true), tasks)),
    ...[1, 1000].map((tasks) =>
      compete('AsyncMutex.run of synchronous work', runners(false), tasks),
    ),
    ...[1, 1000].map((tasks) => compete('KeyedLock.run', KEYED, tasks)),
  ];
}
