import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import { WriteAheadLog } from 'latchwork/wal';
import { open as openLmdb } from 'lmdb';
import { randomBytes } from './harness/inputs.js';

const root = mkdtempSync(join(tmpdir(), 'latchwork-bench-'));
process.once('exit', () => rmSync(root, { recursive: true }));
const data = randomBytes(256);

// Each gives a function that resolves once one more entry has been synced, and one that counts them.
const STORES = {
  async latchwork(folder) {
    const log = await WriteAheadLog.open(folder);
    return {
      append: () => log.append([{ term: 1, data }]),
      count: async () => {
        let count = 0;
        for await (const _ of log.read(1)) count++;
        return count;
      },
      close: () => log.close(),
    };
  },

  async 'write and fdatasync'(folder) {
    const file = await open(join(folder, 'log'), 'a');
    return {
      append: () => file.write(data).then(() => file.datasync()),
      count: async () => (await file.stat()).size / data.length,
      close: () => file.close(),
    };
  },

  /** As a log must, to number its entries and leave no gap before an acknowledged one. */
  async 'write and fdatasync, in turn'(folder) {
    const { append, ...rest } = await STORES['write and fdatasync'](folder);
    let last = Promise.resolve();
    const appendInTurn = () => {
      last = last.then(append);
      return last;
    };
    return { append: appendInTurn, ...rest };
  },

  async 'classic-level'(folder) {
    const level = new ClassicLevel(folder, { valueEncoding: 'view', compression: false });
    await level.open();
    let index = 0;
    return {
      append: () => level.put(String(++index).padStart(12, '0'), data, { sync: true }),
      count: async () => (await level.keys().all()).length,
      close: () => level.close(),
    };
  },

  /** lmdb joins the puts of one turn in a transaction. Without overlapping, a put waits for its sync. */
  async lmdb(folder) {
    const database = openLmdb({
      path: folder,
      keyEncoding: 'uint32',
      encoding: 'binary',
      overlappingSync: false,
    });
    let index = 0;
    return {
      append: () => database.put(++index, data),
      count: async () => database.getKeysCount(),
      close: () => database.close(),
    };
  },
};

function appending(appenders, each, peers) {
  const contender = (name) => async () => {
    const folder = mkdtempSync(join(root, 'appends-'));
    const store = await STORES[name](folder);
    await store.append();
    const appendAll = async () => {
      for (let turn = 0; turn < each; turn++) await store.append();
    };
    const start = performance.now();
    await Promise.all(Array.from({ length: appenders }, appendAll));
    const elapsedMs = performance.now() - start;
    const result = await store.count();
    await store.close();
    rmSync(folder, { recursive: true });
    return { result, elapsedMs };
  };
  return {
    name: `${appenders} appending 256 bytes`,
    operations: appenders * each,
    peers,
    prepare: () =>
      Object.fromEntries(['latchwork', ...peers].map((name) => [name, contender(name)])),
  };
}

const OPEN_AND_READ = `
  import { WriteAheadLog } from 'latchwork/wal';
  const start = performance.now();
  const log = await WriteAheadLog.open(process.argv[1]);
  const index = Math.floor(log.lastIndex * 0.37);
  const { value } = await log.read(index).next();
  const elapsedMs = performance.now() - start;
  await log.close();
  if (value.term !== index) throw new Error('The wrong entry was read');
  const peakMiB = Number(/VmHWM:\\s*(\\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;
  console.log(JSON.stringify({ result: value.data.join(), elapsedMs, peakMiB }));`;

/** Each opening is in a new process. */
function opening(count) {
  let folder;
  return async () => {
    if (folder === undefined) {
      folder = mkdtempSync(join(root, 'long-'));
      const log = await WriteAheadLog.open(folder);
      const entryAt = (_, place) => ({ term: log.lastIndex + 1 + place, data });
      while (log.lastIndex < count) await log.append(Array.from({ length: 2000 }, entryAt));
      await log.close();
    }
    const source = `import fs from 'node:fs';${OPEN_AND_READ}`;
    return JSON.parse(
      execFileSync(process.execPath, ['--input-type=module', '-e', source, folder]),
    );
  };
}

export function cases() {
  return [
    appending(256, 20, [
      'write and fdatasync, in turn',
      'write and fdatasync',
      'classic-level',
      'lmdb',
    ]),
    appending(1, 1000, ['write and fdatasync']),
    {
      name: 'Open 10 million entries and read one',
      peers: ['1 million'],
      nativeOnly: true,
      prepare: () => ({ latchwork: opening(1e7), '1 million': opening(1e6) }),
    },
  ].map((each) => ({ ...each, selfTimed: true }));
}
