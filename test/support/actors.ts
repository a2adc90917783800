// Real workers and processes that run a function from a test. The function is sent as text, so it
// sees only its two arguments: the package's exports with the tools of actor-main.js, and `argument`.

import { fork } from 'node:child_process';
import { EventEmitter, on } from 'node:events';
import { Worker } from 'node:worker_threads';

const MAIN = new URL('./actor-main.js', import.meta.url);
const running = new Set();

function direct(port, send, kill, run, argument) {
  const told = new EventEmitter();
  const messages = on(told, 'told');
  const exited = new Promise((resolve) => port.once('exit', resolve));
  const result = new Promise((resolve, reject) => {
    port.on('message', (message) => {
      if ('told' in message) told.emit('told', message.told);
      else if ('returned' in message) resolve(message.returned);
      else reject(Object.assign(new Error(), message.threw));
    });
    port.on('error', reject);
  });
  const failed = result.then(() => new Promise(() => {}));
  failed.catch(() => {});

  const actor = {
    port,
    result,
    exited,
    send,
    /** The next value that the actor tells. */
    next: () => Promise.race([messages.next().then(({ value }) => value[0]), failed]),
    async kill() {
      kill();
      await exited;
    },
  };
  running.add(actor);
  send({ source: String(run), argument });
  return actor;
}

export function thread(run, argument?, env = {}) {
  const worker = new Worker(MAIN, { env: { ...process.env, ...env }, execArgv: [] });
  return direct(
    worker,
    (value) => worker.postMessage(value),
    () => worker.terminate(),
    run,
    argument,
  );
}

export function child(run, argument?, env = {}, options = {}) {
  const forked = fork(MAIN, {
    env: { ...process.env, ...env },
    execArgv: [],
    serialization: 'advanced',
    ...options,
  });
  return direct(
    forked,
    (value) => forked.send(value),
    () => forked.kill('SIGKILL'),
    run,
    argument,
  );
}

export function threads(count, run, argument?) {
  return Array.from({ length: count }, () => thread(run, argument));
}

export function results(actors) {
  return Promise.all(actors.map((actor) => actor.result));
}

export async function stopActors() {
  await Promise.all([...running].map((actor) => actor.kill()));
  running.clear();
}
