// A lock between processes, beside the other ways to get one in Node.

import { mkdtempSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Mutex } from 'latchwork';
import lockfile from 'proper-lockfile';
import { takeTurns } from './harness/guard-loop.js';

const operations = 1000;

/** fs-ext compiles when it is installed, so `npm ci` would need a compiler if it were listed. */
export const fsExt = (await import('fs-ext').catch(() => undefined))?.default;
export const GET_FS_EXT = 'To compare with flock, run "npm install --no-save fs-ext" first.';

/** Every side keeps its files in memory, which is the best case for the peers. */
function prepare() {
  const directory = mkdtempSync('/dev/shm/latchwork-bench-');
  process.once('exit', () => rmSync(directory, { recursive: true }));
  const mutex = Mutex.open('bench', { directory });
  const options = { lockfilePath: join(directory, 'bench.lock') };
  const descriptor = openSync(join(directory, 'bench.flock'), 'w');
  return {
    latchwork: () => takeTurns(mutex, operations),
    'flock (fs-ext)'() {
      const { LOCK_EX, LOCK_UN } = fsExt.constants;
      let count = 0;
      for (let turn = 0; turn < operations; turn++) {
        fsExt.flockSync(descriptor, LOCK_EX);
        count++;
        fsExt.flockSync(descriptor, LOCK_UN);
      }
      return count;
    },
    'proper-lockfile'() {
      let count = 0;
      for (let turn = 0; turn < operations; turn++) {
        const release = lockfile.lockSync(directory, options);
        count++;
        release();
      }
      return count;
    },
  };
}

export function cases() {
  return [
    {
      name: 'Named mutex, uncontended',
      operations,
      nativeOnly: true,
      peers: [...(fsExt ? ['flock (fs-ext)'] : []), 'proper-lockfile'],
      prepare,
    },
  ];
}
