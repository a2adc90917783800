import { once } from 'node:events';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LatchworkError, ManualResetEvent, Mutex } from 'latchwork';
import { WorkerPool } from 'latchwork/workers';
import { expect, onTestFinished, test } from 'vitest';
import { root, temporaryFolder } from '../support/folders.js';
import { node } from '../support/node.js';
import { isNative } from '../support/reaches.js';

const TASKS = new URL('./tasks.js', import.meta.url);

function newPool(options = {}, file = TASKS) {
  const pool = new WorkerPool(file, { maxThreads: 1, ...options });
  onTestFinished(() => {
    pool.cancelAll();
    return pool.close();
  });
  return pool;
}

/** Keeps one thread busy until the returned function is called. */
function occupy(pool, options = {}) {
  const gate = new ManualResetEvent();
  const task = pool.run(gate.handle, { name: 'waitFor', ...options });
  return Object.assign(() => gate.set() ?? task, { task });
}

const codes = async (tasks) =>
  (await Promise.allSettled(tasks)).map(({ value, reason }) => value ?? reason?.code ?? reason);

test('higher priorities start first, and equals in order', async () => {
  const pool = newPool();
  const finish = occupy(pool);
  const order = [];
  pool.on(
    'afterTask',
    ({ data }, result) => result !== undefined && order.push([data, result].join('')),
  );
  const tasks = Object.entries({ a: 0, b: 5, c: 0, d: 5, e: -1 }).map(([name, priority]) =>
    pool.run(name, { priority }),
  );
  expect([pool.running, pool.queued, pool.threads]).toEqual([1, 5, 1]);
  await Promise.all([finish(), ...tasks]);
  expect(order).toEqual(['bb', 'dd', 'aa', 'cc', 'ee']);
});

test('threads grow to the maximum, and idle ones end down to the minimum', async () => {
  const pool = newPool({ minThreads: 1, maxThreads: 3, idleTimeout: 20 });
  expect(pool.threads).toBe(1);
  const finishes = [1, 2, 3, 4].map(() => occupy(pool));
  expect([pool.threads, pool.queued]).toEqual([3, 1]);
  await Promise.all(finishes.map((finish) => finish()));
  await expect.poll(() => pool.threads, { timeout: 20_000 }).toBe(1);
});

test('a task is cancelled by id, abort or timeout, queued or running, and the pool goes on', async () => {
  const pool = newPool();
  const errors = [];
  pool.on('taskError', ({ id }, error) => errors.push([id, error.code]));
  const { task } = occupy(pool, { id: 'running' });
  const controller = new AbortController();
  const queued = [pool.run(1), pool.run(2, controller), pool.run(3, { timeout: 1 })];
  const outcomes = codes([task, ...queued, pool.run('survivor')]);
  expect([pool.cancel(queued[0].id), pool.cancel(queued[0].id)]).toEqual([true, false]);
  controller.abort('enough');
  await codes(queued);
  pool.cancel('running');
  expect(await outcomes).toEqual([
    'ERR_CANCELLED',
    'ERR_CANCELLED',
    'enough',
    'ERR_TIMEOUT',
    'survivor',
  ]);
  expect(errors).toEqual([['running', 'ERR_CANCELLED']]);
});

test('a task that is cancelled while its thread starts does not hold up the next', async () => {
  const pool = newPool();
  const { task } = occupy(pool);
  pool.cancel(task.id);
  expect(await codes([task, pool.run('next')])).toEqual(['ERR_CANCELLED', 'next']);
  await pool.close();
  expect(pool.threads).toBe(0);
});

test('cancelAll starts none of the queued tasks', async () => {
  const pool = newPool();
  const outcomes = codes([occupy(pool).task, pool.run(1), pool.run(2)]);
  const started = [];
  pool.on('beforeTask', ({ data }) => started.push(data));
  expect(pool.cancelAll('enough')).toBe(3);
  expect(await outcomes).toEqual(['enough', 'enough', 'enough']);
  expect([await pool.run('later'), started]).toEqual(['later', ['later']]);
});

test('a veto or a throwing listener rejects a task, however many in a row', async () => {
  const pool = newPool();
  const finish = occupy(pool);
  pool.on('beforeTask', ({ data }, veto) => {
    if (data === 'throw') throw 'thrown';
    if (data !== 'allow') veto();
  });
  const outcomes = codes(
    [...Array(20_000).fill('veto'), 'throw', 'allow'].map((data) => pool.run(data)),
  );
  await finish();
  expect([...new Set(await outcomes)]).toEqual(['ERR_CANCELLED', 'thrown', 'allow']);
});

test('errors keep their class and properties, and a dead thread is replaced', async () => {
  const pool = newPool();
  const [theirs, ours, exit] = await Promise.all(
    ['theirs', 'ours', 'exit'].map((kind) =>
      pool.run(kind, { name: 'fail' }).catch((error) => error),
    ),
  );
  expect([theirs.constructor, theirs.code, theirs.stack]).toEqual([
    RangeError,
    'E_FAR',
    expect.stringContaining('tasks.js'),
  ]);
  expect([ours.constructor, ours.code, ours.offset]).toEqual([LatchworkError, 'ERR_TRUNCATED', 7]);
  expect(exit.message).toMatch(/exited/);
  await expect(pool.run(() => {})).rejects.toMatchObject({ name: 'DataCloneError' });
  await expect(pool.run(1, { name: 'missing' })).rejects.toThrow(/no function named missing/);
  expect(await pool.run('alive')).toBe('alive');
});

test('a failure between tasks is an event, and a missing module rejects each task', async () => {
  const pool = newPool();
  const failed = once(pool, 'workerError');
  await pool.run(0, { name: 'failLater' });
  expect((await failed)[0].message).toBe('too far');
  await expect(newPool({}, 'missing.js').run(1)).rejects.toMatchObject({
    code: 'ERR_MODULE_NOT_FOUND',
  });
});

test('a full queue, a used id and a closed pool refuse a task, and closing lets the rest finish', async () => {
  const pool = newPool({ maxQueue: 1 });
  const finish = occupy(pool, { id: 'used' });
  await expect(pool.run(0, { id: 'used' })).rejects.toThrow(/^options.id must/);
  const tasks = [pool.run('queued'), pool.run(2)];
  const closed = pool[Symbol.asyncDispose]();
  const outcomes = codes([...tasks, pool.run(3)]);
  await Promise.all([finish(), closed]);
  expect([await outcomes, pool.threads]).toEqual([['queued', 'ERR_LIMIT', 'ERR_DISPOSED'], 0]);
});

test('a buffer can be moved to a task', async () => {
  const bytes = new Uint8Array(100).fill(1);
  expect(await newPool().run(bytes, { transfer: [bytes.buffer] })).toHaveLength(100);
  expect(bytes).toHaveLength(0);
});

test.runIf(isNative)('aborting a task that holds a mutex frees it', async () => {
  const [mutex, held, controller] = [new Mutex(), new ManualResetEvent(), new AbortController()];
  const pool = newPool();
  const task = pool.run(
    { mutex: mutex.handle, held: held.handle },
    { name: 'holdForever', signal: controller.signal },
  );
  await held.wait();
  controller.abort('enough');
  await expect(task).rejects.toBe('enough');
  await pool.close();
  expect(mutex.tryAcquire().abandoned).toBe(true);
});

test('a CommonJS program with an idle pool exits by itself, after its task', () => {
  const file = join(temporaryFolder(), 'add one#.cjs');
  writeFileSync(file, 'Object.assign(module.exports, { add: (n) => n + 1 })');
  const source = `new (require('latchwork/workers').WorkerPool)(process.argv[1]).run(1, { name: 'add' }).then((n) => console.log('' + n))`;
  expect(node(['-e', source, file])).toMatchObject({ stdout: '2\n', status: 0 });
});

test('without piscina the module loads, and the pool says what to install', () => {
  const folder = temporaryFolder();
  for (const entry of ['package.json', 'dist'])
    cpSync(join(root, entry), join(folder, entry), { recursive: true });
  const source = `try { new (require('latchwork/workers').WorkerPool)('x.js') } catch (e) { console.log(e.code, e.message) }`;
  const { stdout } = node(['-e', source], { cwd: folder, env: { NODE_PATH: '' } });
  expect(stdout).toMatch(/^ERR_MISSING_DEPENDENCY .*npm install piscina/);
});

test.each([
  { minThreads: -1 },
  { maxThreads: 1, minThreads: 2 },
  { idleTimeout: NaN },
  { maxQueue: 0.5 },
])('%j is refused by name', (options) => {
  expect(() => new WorkerPool(TASKS, options)).toThrow(`options.${Object.keys(options)[0]}`);
});

test('a thread that dies while starting fails its task, and the next', () => {
  const preload = join(temporaryFolder(), 'preload.cjs');
  writeFileSync(
    preload,
    "if (!require('node:worker_threads').isMainThread) throw new Error('dead')",
  );
  const source = `
    const pool = new (require('latchwork/workers').WorkerPool)('unreached.js', { maxThreads: 1 });
    for (const data of [1, 2]) pool.run(data).catch((error) => console.log(error.message));`;
  expect(node(['--require', preload, '-e', source])).toMatchObject({
    stdout: 'dead\ndead\n',
    status: 0,
  });
});

test('a compiled default export is found, and an uncloneable result is an error', async () => {
  const file = join(temporaryFolder(), 'compiled.cjs');
  writeFileSync(
    file,
    'exports.__esModule = true; exports.default = (n) => (n ? 2 * n : () => {});',
  );
  const pool = newPool({}, file);
  expect(await pool.run(2)).toBe(4);
  await expect(pool.run(0)).rejects.toMatchObject({ name: 'DataCloneError' });
});

test('nested errors keep their codes', async () => {
  const error = await newPool()
    .run('nested', { name: 'fail' })
    .catch((thrown) => thrown);
  expect([error.errors[0].code, error.cause.code]).toEqual(['E_INNER', 'E_INNER']);
});

test('a task whose time is up does not start', async () => {
  const pool = newPool();
  const { task } = occupy(pool);
  const late = pool.run(1, { timeout: 5 });
  const started = [];
  pool.on('beforeTask', ({ id }) => started.push(id));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  pool.cancel(task.id);
  expect([await codes([task, late]), started]).toEqual([['ERR_CANCELLED', 'ERR_TIMEOUT'], []]);
});

test('cancelAll from a listener starts none of the queued tasks', async () => {
  const pool = newPool();
  const started = [];
  pool.on('beforeTask', ({ data }) => started.push(data)).on('taskError', () => pool.cancelAll());
  const tasks = [pool.run('bad', { name: 'fail' }), ...[1, 2, 3, 4].map((data) => pool.run(data))];
  expect(await codes(tasks)).toEqual(['E_FAR', ...Array(4).fill('ERR_CANCELLED')]);
  expect(started).toEqual(['bad']);
  expect(await pool.run('later')).toBe('later');
});

test('what is thrown uncaught during a task is its failure, even without a message', async () => {
  const fail = (thrown) => newPool().run(thrown, { name: 'failMeanwhile' });
  await expect(fail({ reason: 'mine' })).rejects.toEqual({ reason: 'mine' });
  await expect(fail(new RangeError())).rejects.toBeInstanceOf(RangeError);
});
