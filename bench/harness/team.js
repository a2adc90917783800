import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parentPort, Worker } from 'node:worker_threads';

const SELF = new URL(import.meta.url);
const workers = [];
let child;

/** Milliseconds on a clock that all threads and processes share. */
export function now() {
  return Number(process.hrtime.bigint()) / 1e6;
}

/**
 * Starts each job at the same moment on a worker of its own. A job is `[name, argument, transfer?]`,
 * where `name` is an export of `module`. Workers are kept, so later runs find their code warm.
 */
export async function runTeam(module, jobs) {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const replies = await Promise.all(
    jobs.map(async ([name, argument, transfer], index) => {
      workers[index] ??= new Worker(SELF, { argv: ['team'] });
      workers[index].postMessage({ module, name, argument, gate, size: jobs.length }, transfer);
      return (await once(workers[index], 'message'))[0];
    }),
  );
  const start = Math.min(...replies.map((reply) => reply.start));
  const end = Math.max(...replies.map((reply) => reply.end));
  return { elapsedMs: end - start, results: replies.map((reply) => reply.result) };
}

/** Starts a job in a child process, which is kept likewise, and returns that process. */
export async function startInChild(module, name, argument) {
  if (child === undefined) {
    child = fork(SELF, ['team'], { serialization: 'advanced' });
    await once(child, 'message');
  }
  child.send({ module, name, argument });
  return child;
}

if (process.argv.at(-1) === 'team' && parentPort) {
  parentPort.on('message', async ({ module, name, argument, gate, size }) => {
    const job = (await import(module))[name];
    Atomics.add(gate, 0, 1);
    while (Atomics.load(gate, 0) < size);
    const start = now();
    const result = await job(argument);
    parentPort.postMessage({ start, end: now(), result });
  });
} else if (process.argv.at(-1) === 'team') {
  process.on('message', async ({ module, name, argument }) =>
    (await import(module))[name](argument),
  );
  process.send('ready');
}
