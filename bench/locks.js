import { AsyncMutex, Mutex, ReaderWriterLock } from 'latchwork';
import { RawMutex } from '../dist/sync/locks/raw-mutex.js';
import { takeTurns } from './harness/guard-loop.js';
import { runTeam } from './harness/team.js';

const operations = 1000;

function guardCase(name, useLock) {
  return {
    name: `Mutex, uncontended, ${name}`,
    operations,
    peers: ['its bare operations'],
    prepare() {
      const mutex = new Mutex();
      const raw = new RawMutex(mutex.attachment.region);
      return {
        latchwork: () => useLock(mutex),
        'its bare operations'() {
          let count = 0;
          for (let turn = 0; turn < operations; turn++) {
            if (!raw.lockFast()) raw.lockSync(Infinity);
            count++;
            raw.unlock();
          }
          return count;
        },
      };
    },
  };
}

const withGuard = (mutex) => takeTurns(mutex, operations);

const one = () => 1;

function withRunSync(mutex) {
  let count = 0;
  for (let turn = 0; turn < operations; turn++) count += mutex.runSync(one);
  return count;
}

const nap = new Int32Array(new SharedArrayBuffer(4));

/** A writer adds one to every element; a reader checks that they are all equal. */
export function useArray({ handle, data, writes, turns, readMs }) {
  const object = handle.kind === 'Mutex' ? Mutex.from(handle) : ReaderWriterLock.from(handle);
  const lock = object[writes ? 'write' : 'read'] ?? object;
  let torn = 0;
  let longestMs = 0;
  for (let turn = 0; turn < turns; turn++) {
    const start = performance.now();
    const guard = lock.acquireSync();
    longestMs = Math.max(longestMs, performance.now() - start);
    for (let index = 0; index < data.length; index++) {
      if (writes) data[index]++;
      else if (data[index] !== data[0]) torn++;
    }
    if (!writes && readMs > 0) Atomics.wait(nap, 0, 0, readMs);
    guard.release();
  }
  return { torn, longestMs };
}

function arrayCase(name, turns, readMs) {
  async function run({ handle }) {
    const data = new Int32Array(new SharedArrayBuffer(256));
    const jobs = Array.from({ length: 16 }, (_, index) => [
      'useArray',
      { handle, data, writes: index < 4, turns, readMs },
    ]);
    const { elapsedMs, results } = await runTeam(import.meta.url, jobs);
    const longestWaitMs = Math.max(...results.map(({ longestMs }) => longestMs));
    return { result: [data[0], ...results.map(({ torn }) => torn)], elapsedMs, longestWaitMs };
  }
  return {
    name: `ReaderWriterLock, 4 writers and 12 readers, ${name}`,
    operations: 16 * turns,
    selfTimed: true,
    peers: ['Mutex'],
    prepare: () => ({
      latchwork: () => run(new ReaderWriterLock()),
      Mutex: () => run(new Mutex()),
    }),
  };
}

/** Reading the clock costs as much as a short read, so this loop does not time its waits. */
export function onlyRead({ handle, data, turns }) {
  const lock = handle.kind === 'Mutex' ? Mutex.from(handle) : ReaderWriterLock.from(handle).read;
  let torn = 0;
  for (let turn = 0; turn < turns; turn++) {
    const guard = lock.acquireSync();
    for (let index = 0; index < data.length; index++) if (data[index] !== data[0]) torn++;
    guard.release();
  }
  return torn;
}

function readOnlyCase(elements) {
  const turns = 1_000_000;
  async function run({ handle }) {
    const data = new Int32Array(new SharedArrayBuffer(4 * elements));
    const jobs = Array(2).fill(['onlyRead', { handle, data, turns }]);
    const { elapsedMs, results } = await runTeam(import.meta.url, jobs);
    return { result: results, elapsedMs };
  }
  return {
    name: `ReaderWriterLock, 2 threads that only read, ${elements} numbers`,
    operations: 2 * turns,
    selfTimed: true,
    peers: ['Mutex'],
    prepare: () => ({
      latchwork: () => run(new ReaderWriterLock()),
      Mutex: () => run(new Mutex()),
    }),
  };
}

function tasksCase(tasks) {
  const calls = 100_000;
  const timed = (Type) => async () => {
    const lock = new Type();
    let count = 0;
    const work = async () => void count++;
    const task = async () => {
      for (let turn = 0; turn < calls / tasks; turn++) await lock.run(work);
    };
    const start = performance.now();
    await Promise.all(Array.from({ length: tasks }, task));
    return { result: count, elapsedMs: performance.now() - start };
  };
  return {
    name: `Mutex.run in one thread, ${tasks.toLocaleString('en')} competing`,
    operations: calls,
    selfTimed: true,
    oneCore: true,
    peers: ['AsyncMutex.run'],
    prepare: () => ({ latchwork: timed(Mutex), 'AsyncMutex.run': timed(AsyncMutex) }),
  };
}

export function cases() {
  return [
    guardCase('guard', withGuard),
    guardCase('runSync', withRunSync),
    tasksCase(1),
    tasksCase(1000),
    readOnlyCase(4),
    readOnlyCase(64),
    arrayCase('short reads', 20_000, 0),
    arrayCase('1 ms reads', 20, 1),
  ];
}
