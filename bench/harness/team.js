import { once } from 'node:events';
import { parentPort, Worker } from 'node:worker_threads';

const workers = [];

function now() {
  return Number(process.hrtime.bigint()) / 1e6;
}

/**
 * Starts each job at the same moment on a worker of its own. A job is `[name, argument]`, where
 * `name` is an export of `module`. Workers are kept, so later runs find their code warm.
 */
export async function runTeam(module, jobs) {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const replies = await Promise.all(
    jobs.map(async ([name, argument], index) => {
      workers[index] ??= new Worker(new URL(import.meta.url), { argv: ['team'] });
      workers[index].postMessage({ module, name, argument, gate, size: jobs.length });
      return (await once(workers[index], 'message'))[0];
    }),
  );
  const start = Math.min(...replies.map((reply) => reply.start));
  const end = Math.max(...replies.map((reply) => reply.end));
  return { elapsedMs: end - start, results: replies.map((reply) => reply.result) };
}

if (parentPort && process.argv.at(-1) === 'team') {
  parentPort.on('message', async ({ module, name, argument, gate, size }) => {
    const job = (await import(module))[name];
    Atomics.add(gate, 0, 1);
    while (Atomics.load(gate, 0) < size);
    const start = now();
    const result = await job(argument);
    parentPort.postMessage({ start, end: now(), result });
  });
}
