import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { release } from 'node:os';
import { Mutex, ReaderWriterLock, Semaphore } from 'latchwork/sync';
import { describe, expect, test, vi } from 'vitest';
import { child, thread } from '../../support/actors.js';
import { temporaryFolder } from '../../support/folders.js';
import { asleep, isNative } from '../../support/reaches.js';

const DIST = new URL('../../../dist/', import.meta.url).href;
const [major, minor] = release().split('.').map(Number);
// A filter of system calls may refuse pidfd_open, or keep the addon from trying it.
const hasPidfd =
  process.platform === 'linux' &&
  major * 100 + minor >= 503 &&
  readFileSync('/proc/self/status', 'latin1').includes('\nSeccomp:\t0');

async function hold(api, { handle, mode }) {
  const object = api[handle.kind].from(handle);
  (object[mode] ?? object).acquireSync();
  api.tell('held');
  await api.forever();
}

/** Holds the lock in a worker, and terminates that worker when it is told to. */
async function holdInOwnWorker({ builtin, tell, hear, forever }, { handle, mode }) {
  const source = `
    const { parentPort, workerData: { handle, mode } } = require('worker_threads');
    const object = require('latchwork')[handle.kind].from(handle);
    (object[mode] ?? object).acquireSync();
    parentPort.on('message', () => {}).postMessage(0);`;
  const worker = new (builtin('worker_threads').Worker)(source, {
    eval: true,
    workerData: { handle, mode },
  });
  worker.once('message', () => tell('held'));
  await hear();
  await worker.terminate();
  await forever();
}

/** Waits with the poll switched off, so that only a notice can end the wait. */
async function waitWithoutPolling({ load, tell }, { dist, handle, mode, form, isOldest = true }) {
  const { system } = await load(`${dist}backend/index.js`);
  const { Ticker } = await load(`${dist}core/ticker.js`);
  const { Contender } = await load(`${dist}sync/waiting/contender.js`);
  Ticker.prototype.run = () => {};
  if (!isOldest) Object.defineProperty(Contender.prototype, 'isOldestWaiter', { value: false });
  const { sleepUnlessDeath, lockMutexUnlessDeath, watchProcess } = system;
  // The poll is also what renews the watch on a process.
  const watched = new Set();
  const renew = () => watched.forEach((pid) => void watchProcess(pid));
  system.watchProcess = (pid) => watched.add(pid) && renew();
  setInterval(renew, 100);
  system.sleepUnlessDeath = (words, index, expected, timeoutMs, seen) => {
    tell('asleep');
    for (; ; renew()) {
      const deaths = sleepUnlessDeath(words, index, expected, timeoutMs, seen);
      if (deaths !== seen || Atomics.load(words, index) !== expected) return deaths;
    }
  };
  system.lockMutexUnlessDeath = (words, index, owner, timeoutMs, seen) => {
    tell('asleep');
    for (; ; renew()) {
      const deaths = lockMutexUnlessDeath(words, index, owner, timeoutMs, seen);
      if (deaths !== seen) return deaths;
    }
  };
  const object = (await load(`${dist}sync/index.js`))[handle.kind].from(handle);
  const waiting = (object[mode] ?? object)[form]();
  tell('asleep');
  return (await waiting).abandoned;
}

const open = (Type, ...args) =>
  Type.open('lock', ...args.slice(0, -1), { ...args.at(-1), directory: temporaryFolder() });

const DEATHS = [
  { who: 'a worker', create: (Type, ...args) => new Type(...args), spawn: thread, isNoticed: true },
  { who: 'a worker with a named lock', create: open, spawn: thread, isNoticed: true },
  { who: 'a process', create: open, spawn: child, isNoticed: hasPidfd },
];

const LOCKS = [
  { name: 'Mutex', Type: Mutex, abandoned: true },
  { name: 'writer', Type: ReaderWriterLock, held: 'write', wanted: 'read', abandoned: true },
  { name: 'reader', Type: ReaderWriterLock, held: 'read', wanted: 'write', abandoned: false },
  { name: 'robust Semaphore', Type: Semaphore, args: [1, { robust: true }] },
];

describe.runIf(isNative).each(['acquire', 'acquireSync'])('without polling, %s', (form) => {
  describe.each(LOCKS)('$name', ({ Type, args = [], held, wanted, abandoned }) => {
    test.each(DEATHS.filter(({ isNoticed }) => isNoticed))(
      'notices the death of $who',
      async ({ create, spawn }) => {
        const { handle } = create(Type, ...args);
        const holder = spawn(hold, { handle, mode: held });
        await holder.next();
        const waiter = await asleep(
          thread(waitWithoutPolling, { dist: DIST, handle, mode: wanted, form }),
        );
        await holder.kill();
        expect(await waiter.result).toBe(abandoned);
      },
    );

    test("notices the death of another process's worker", async () => {
      const { handle } = open(Type, ...args);
      const holder = child(holdInOwnWorker, { handle, mode: held });
      await holder.next();
      const waiter = await asleep(
        thread(waitWithoutPolling, { dist: DIST, handle, mode: wanted, form }),
      );
      holder.send('terminate');
      expect(await waiter.result).toBe(abandoned);
    });
  });
});

test.runIf(isNative).each(DEATHS.filter(({ isNoticed }) => isNoticed))(
  "a mutex's blocked waiter that is not the oldest notices the death of $who",
  async ({ create, spawn }) => {
    const { handle } = create(Mutex);
    const holder = spawn(hold, { handle });
    await holder.next();
    const options = { dist: DIST, handle, form: 'acquireSync', isOldest: false };
    const waiter = await asleep(thread(waitWithoutPolling, options));
    await holder.kill();
    expect(await waiter.result).toBe(true);
  },
);

test.runIf(isNative)(
  "another thread's death wakes a waiter, but gives it no live holder's lock",
  async () => {
    const mutex = new Mutex();
    const guard = mutex.acquireSync();
    const waiters = ['acquire', 'acquireSync'].map((form) =>
      thread(
        async ({ Mutex, tell }, { handle, form }) => {
          tell('waiting');
          return await Mutex.from(handle)[form === 'acquire' ? 'run' : 'runSync'](
            (held) => held.abandoned,
          );
        },
        { handle: mutex.handle, form },
      ),
    );
    await Promise.all(waiters.map(asleep));
    const bystander = thread(hold, { handle: new Mutex().handle });
    await bystander.next();
    await bystander.kill();
    await expect(mutex.acquire({ timeout: 50 })).rejects.toThrow('held by this thread');
    guard.release();
    for (const waiter of waiters) expect(await waiter.result).toBe(false);
  },
);

test.runIf(isNative && hasPidfd)(
  'only a wait watches a process, and it leaves no thread or descriptor',
  async () => {
    const { handle } = open(Mutex);
    await child(hold, { handle }).next();
    const waiter = child(async ({ Mutex, tell, hear, forever }, handle) => {
      const mutex = Mutex.from(handle);
      tell(mutex.tryAcquire());
      await hear();
      try {
        mutex.acquireSync({ timeout: 100 });
      } catch ({ code }) {
        tell(code);
      }
      await forever();
    }, handle);
    const folder = `/proc/${waiter.port.pid}`;
    const usage = () => ({
      threads: readdirSync(`${folder}/task`).length,
      descriptors: readdirSync(`${folder}/fd`).map((name) => readlinkSync(`${folder}/fd/${name}`)),
    });
    expect(await waiter.next()).toBeUndefined();
    const before = usage();
    expect(before.descriptors.join()).not.toContain('pidfd');
    waiter.send('wait');
    expect(await waiter.next()).toBe('ERR_TIMEOUT');
    await vi.waitFor(() => expect(usage()).toEqual(before), { timeout: 20_000, interval: 100 });
  },
);
