import { setTimeout as pause } from 'node:timers/promises';
import { backend } from 'latchwork';
import { child, thread } from './actors.js';
import { temporaryFolder } from './folders.js';

export const isNative = backend.name === 'native';

const acrossThreads = {
  reach: 'threads',
  spawn: thread,
  create: (Type, ...args) => new Type(...args),
};

const acrossProcesses = {
  reach: 'processes',
  spawn: child,
  /** The last of `args`, if it is an object, is the options. */
  create(Type, ...args) {
    const options = typeof args.at(-1) === 'object' ? args.pop() : {};
    return Type.open('object', ...args, { ...options, directory: temporaryFolder() });
  },
};

/** The ways in which this backend shares an object, and the actors that can attach to it. */
export const reaches = isNative ? [acrossThreads, acrossProcesses] : [acrossThreads];

/** Waits until `actor` has said that it is about to wait, and has had time to fall asleep. */
export async function asleep(actor) {
  await actor.next();
  await pause(60);
  return actor;
}

/** Whether `promise` is still pending after a while. */
export async function isPending(promise) {
  return await Promise.race([promise.then(() => false), pause(50, true)]);
}
