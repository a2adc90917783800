import { Mutex } from 'latchwork';
import { runTeam } from './harness/team.js';

const TURNS = 2_400_000;
/** Reading the clock costs more than the lock, so waits are timed in groups of this many turns. */
const GROUP = 50;

/** Drepper's mutex: 0 is free, 1 held, 2 held with waiters. */
function lockPlain(word) {
  let state = Atomics.compareExchange(word, 0, 0, 1);
  if (state === 0) return;
  if (state !== 2) state = Atomics.exchange(word, 0, 2);
  while (state !== 0) {
    Atomics.wait(word, 0, 2);
    state = Atomics.exchange(word, 0, 2);
  }
}

function unlockPlain(word) {
  if (Atomics.exchange(word, 0, 0) === 2) Atomics.notify(word, 0, 1);
}

function criticalSection(data) {
  for (let index = 0; index < data.length; index++) data[index]++;
}

function longestGroup(turns, runGroup) {
  let longestMs = 0;
  for (let done = 0, start = performance.now(); done < turns; done += GROUP) {
    runGroup();
    const end = performance.now();
    longestMs = Math.max(longestMs, end - start);
    start = end;
  }
  return longestMs;
}

export function withMutex({ handle, data, turns }) {
  const mutex = Mutex.from(handle);
  return longestGroup(turns, () => {
    for (let turn = 0; turn < GROUP; turn++) {
      const guard = mutex.acquireSync();
      criticalSection(data);
      guard.release();
    }
  });
}

export function withPlainMutex({ handle, data, turns }) {
  return longestGroup(turns, () => {
    for (let turn = 0; turn < GROUP; turn++) {
      lockPlain(handle);
      criticalSection(data);
      unlockPlain(handle);
    }
  });
}

async function contend(job, handle, threads) {
  const data = new Int32Array(new SharedArrayBuffer(64));
  const jobs = Array(threads).fill([job, { handle, data, turns: TURNS / threads }]);
  const { elapsedMs, results } = await runTeam(import.meta.url, jobs);
  return { result: data, elapsedMs, longestWaitMs: Math.max(...results) };
}

export function contendedCases() {
  return [1, 2, 8].map((threads) => ({
    name:
      threads === 1 ? 'Mutex, the same loop on one thread' : `Mutex, ${threads} threads contending`,
    operations: TURNS,
    headline: threads === 2,
    selfTimed: true,
    peers: ['three-state Atomics mutex'],
    prepare: () => ({
      latchwork: () => contend('withMutex', new Mutex().handle, threads),
      'three-state Atomics mutex': () =>
        contend('withPlainMutex', new Int32Array(new SharedArrayBuffer(256)), threads),
    }),
  }));
}
