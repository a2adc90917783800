// Runs one function for actors.ts, in a worker or in a child process.

import { isMainThread, parentPort } from 'node:worker_threads';
import * as latchwork from 'latchwork';

const port = isMainThread ? process : parentPort;
const send = (message) => (isMainThread ? process.send(message) : parentPort.postMessage(message));

const tools = {
  tell: (value) => send({ told: value }),
  hear: () => new Promise((resolve) => port.once('message', resolve)),
  pause: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
  block: (ms = Infinity) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  forever: () => new Promise(() => setInterval(() => {}, 1000)),
  load: (specifier) => import(specifier),
  builtin: (name) => process.getBuiltinModule(name),
};

port.once('message', async ({ source, argument }) => {
  try {
    const run = new Function(`return (${source})`)();
    send({ returned: await run({ ...latchwork, ...tools }, argument) });
  } catch (error) {
    send({ threw: { name: error.name, code: error.code, message: error.message } });
  }
});
