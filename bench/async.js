import AsyncLock from 'async-lock';
import { Mutex } from 'async-mutex';
import { Sema } from 'async-sema';
import AwaitLock from 'await-lock';
import { AsyncMutex, KeyedLock } from 'latchwork/async';

const ACQUISITIONS = 100_000;

// Each returns a task that takes the lock `turns` times, and counts each time in `tally`.
const MUTEXES = {
  latchwork() {
    const lock = new AsyncMutex();
    return async (turns, tally) => {
      for (let turn = 0; turn < turns; turn++) {
        const guard = await lock.acquire();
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
        tally.count++;
        lock.release();
      }
    };
  },
};

function keyed(lock, method) {
  return async (turns, tally) => {
    for (let turn = 0; turn < turns; turn++)
      await lock[method](`key ${turn % 10}`, async () => tally.count++);
  };
}

const KEYED = {
  latchwork: () => keyed(new KeyedLock(), 'run'),
  'async-lock': () => keyed(new AsyncLock({ maxPending: Infinity }), 'acquire'),
};

function compete(title, contenders, tasks, peers = Object.keys(contenders).slice(1)) {
  const operations = Math.max(tasks, ACQUISITIONS);
  const timed = (create) => async () => {
    const task = create();
    const tally = { count: 0 };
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
    ...[1, 1000].map((tasks) => compete('KeyedLock', KEYED, tasks)),
  ];
}
