// What a WorkerController's thread runs.

import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { checkTimeout } from '../core/wait-options.js';
import type { Outcome, Startup, WorkerContext } from './controller.js';
import { callEntry } from './entry.js';
import { packFailure } from './failure.js';

/** After the function has returned, how long its leftovers may keep the thread alive. */
const EXIT_GRACE_MS = 100;

const { entry, data, stopFlag } = workerData as Startup;
const port = parentPort as MessagePort;
const stopper = new AbortController();
port.once('message', () => stopper.abort());

const context: WorkerContext = {
  data,
  signal: stopper.signal,
  get stopRequested() {
    return Atomics.load(stopFlag, 0) !== 0;
  },
  sleepSync: (ms) => Atomics.wait(stopFlag, 0, 0, checkTimeout('ms', ms)) === 'timed-out',
};

const report = (outcome: Outcome): void => port.postMessage({ latchworkOutcome: outcome });

callEntry(entry, context)
  .then((result) => report({ result }))
  .catch((error) => report({ failure: packFailure(error) }))
  .finally(() => {
    port.unref();
    setTimeout(() => process.exit(), EXIT_GRACE_MS).unref();
  });
