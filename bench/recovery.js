// Times that have no peer to compare with.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { Mutex, ReaderWriterLock } from 'latchwork';
import { now } from './harness/team.js';

const RUNS = 10;
const ATTACH = `
  const { parentPort, workerData } = require('worker_threads');
  const handle = workerData ?? JSON.parse(process.argv[1]);
  const object = require(${JSON.stringify(new URL('../dist/node/index.cjs', import.meta.url).pathname)})[handle.kind].from(handle);
  const lock = object.write ?? object;`;

async function inWorker(handle, source) {
  const worker = new Worker(ATTACH + source, { eval: true, workerData: handle });
  await once(worker, 'message');
  return worker;
}

const HOLD = 'lock.acquireSync(); setInterval(() => {}, 1e3);';
const HOLD_IN_WORKER = `${HOLD} parentPort.postMessage(0);`;

// Each holder has `kill`, and a promise that it has ended. A process that outlives it has `end`.
async function holdInWorker({ handle }) {
  const worker = await inWorker(handle, HOLD_IN_WORKER);
  return { kill: () => void worker.terminate(), ended: once(worker, 'exit') };
}

async function inProcess(source, handle) {
  const child = spawn(process.execPath, ['-e', source, JSON.stringify(handle)]);
  await once(child.stdout, 'data');
  return child;
}

async function holdInProcess({ handle }) {
  const child = await inProcess(`${ATTACH} ${HOLD} console.log();`, handle);
  return { kill: () => child.kill('SIGKILL'), ended: once(child, 'exit') };
}

async function holdInOtherWorker({ handle }) {
  const source = `
    const options = { eval: true, workerData: JSON.parse(process.argv[1]) };
    const worker = new (require('worker_threads').Worker)(${JSON.stringify(ATTACH + HOLD_IN_WORKER)}, options);
    worker.once('message', () => console.log());
    process.stdin.on('data', () => worker.terminate());`;
  const child = await inProcess(source, handle);
  return {
    kill: () => child.stdin.write('\n'),
    end: () => child.kill(),
    ended: once(child, 'exit'),
  };
}

const nap = new Int32Array(new SharedArrayBuffer(4));
const median = (values) => values.toSorted((left, right) => left - right)[values.length >> 1];

/**
 * Times one death in two parts: until Node or the kernel has ended the holder, and from then until
 * a waiter has the lock. This thread finds the first moment by asking every 0.1 ms. It does not
 * wait for the lock, so it arranges no notice.
 */
async function timeDeath(object, hold, form, delayMs) {
  const { kill, end, ended } = await hold(object);
  const { scope, words } = object.attachment.region;
  // Both kinds of lock keep their owner's id in their first word, above three flags.
  const owner = Atomics.load(words, 0) >> 3;
  const waiter = await inWorker(
    object.handle,
    `parentPort.postMessage(0);
     (async () => {
       await lock.${form}();
       parentPort.postMessage(Number(process.hrtime.bigint()) / 1e6);
     })();`,
  );
  const waiterEnded = once(waiter, 'exit');
  await pause(delayMs);
  const killedAt = now();
  kill();
  while (!scope.isDead(owner)) Atomics.wait(nap, 0, 0, 0.1);
  const seenDeadAt = now();
  const [acquiredAt] = await once(waiter, 'message');
  end?.();
  await Promise.all([ended, waiterEnded]);
  const deadAt = Math.min(seenDeadAt, acquiredAt);
  return { endingMs: deadAt - killedAt, noticingMs: acquiredAt - deadAt };
}

/** Each run meets the 20 ms slices at another phase. */
async function deathLine(title, create, hold, form) {
  const runs = [];
  for (let run = 0; run < RUNS; run++)
    runs.push(await timeDeath(create(), hold, form, 60 + 2 * run));
  const noticing = runs.map(({ noticingMs }) => noticingMs);
  const totals = runs.map(({ endingMs, noticingMs }) => endingMs + noticingMs);
  return {
    Event: title,
    'Ending, median ms': median(runs.map(({ endingMs }) => endingMs)),
    'Noticing, median ms': median(noticing),
    'Noticing, worst ms': Math.max(...noticing),
    'Both, median ms': median(totals),
    'Both, worst ms': Math.max(...totals),
  };
}

async function deathLines(Type) {
  const lines = [];
  for (const [who, create, hold] of [
    ['worker', () => new Type(), holdInWorker],
    ['process', () => open(Type), holdInProcess],
    ["another process's worker", () => open(Type), holdInOtherWorker],
  ]) {
    for (const form of ['acquire', 'acquireSync'])
      lines.push(await deathLine(`${who} killed, until ${form} has it`, create, hold, form));
  }
  return lines;
}

/** The CPU time of this process while it waits for a live holder. */
async function waitingCpuOf(title, mutex, hold, form) {
  const { kill, ended } = await hold(mutex);
  const wait = (timeout) => (async () => await mutex[form]({ timeout }))().catch(() => {});
  await wait(500);
  const before = process.cpuUsage();
  await wait(3000);
  const { user, system } = process.cpuUsage(before);
  kill();
  await ended;
  return { Wait: title, '% of a core': (user + system) / 30_000 };
}

/** `prepare` returns what to time. Each run meets the 20 ms slices at another phase. */
async function worstOf(title, prepare) {
  let worstMs = 0;
  for (let run = 0; run < RUNS; run++) {
    const act = await prepare(run);
    await pause(60 + 2 * run);
    const start = performance.now();
    await act();
    worstMs = Math.max(worstMs, performance.now() - start);
  }
  return { Event: title, 'Worst of 10, ms': worstMs };
}

async function idleCpuOf(title, mutexes) {
  const guards = mutexes.map((mutex) => mutex.acquireSync());
  const waits = Array.from({ length: 10_000 }, (_, index) =>
    mutexes[index % mutexes.length].run(() => {}),
  );
  await pause(500);
  const before = process.cpuUsage();
  await pause(2000);
  const { user, system } = process.cpuUsage(before);
  for (const guard of guards) guard.release();
  await Promise.all(waits);
  return { Objects: title, '% of a core': (user + system) / 20_000 };
}

const directory = mkdtempSync('/dev/shm/latchwork-bench-');
process.once('exit', () => rmSync(directory, { recursive: true }));
let names = 0;
const open = (Type) => Type.open(String(names++), { directory });

export const studies = {
  'Deaths of the holder of a Mutex': () => deathLines(Mutex),
  'Deaths of the writer of a ReaderWriterLock': () => deathLines(ReaderWriterLock),

  async Termination() {
    const lines = [];
    lines.push(
      await worstOf('Terminating a blocked worker', async () => {
        const mutex = new Mutex();
        mutex.acquireSync();
        const worker = await inWorker(
          mutex.handle,
          'parentPort.postMessage(0); lock.acquireSync();',
        );
        return () => worker.terminate();
      }),
    );

    return lines;
  },

  async 'Waiting for a live holder'() {
    const lines = [];
    for (const form of ['acquire', 'acquireSync']) {
      lines.push(await waitingCpuOf(`${form}, held by a worker`, new Mutex(), holdInWorker, form));
      lines.push(
        await waitingCpuOf(`${form}, held by a process`, open(Mutex), holdInProcess, form),
      );
    }
    return lines;
  },

  async '10,000 promise waits'() {
    const lines = [];
    for (const length of [1, 10_000]) {
      lines.push(
        await idleCpuOf(
          `${length} unnamed`,
          Array.from({ length }, () => new Mutex()),
        ),
      );
      lines.push(
        await idleCpuOf(
          `${length} named`,
          Array.from({ length }, () => open(Mutex)),
        ),
      );
    }
    return lines;
  },
};
