import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SharedCache } from 'latchwork/cache';
import { Mutex } from 'latchwork/sync';
import { describe, test } from 'vitest';
import { isNative } from '../support/reaches.js';
import { followGuide, killGroup } from './runner.js';

const NEEDS = { tags: ['posix-shell', 'posix-signals', 'bash'], timeout: 180_000 };

describe.runIf(isNative)('a reader can follow the guide', NEEDS, () => {
  test('to one job at a time under PM2', async () => {
    const name = `guide-${randomUUID()}/jobs`;
    await followGuide('pm2.md', {
      replace: { 'reports/jobs': name },
      varying: [/pid \d+/g, /(?<=Mutex +)\d+/g],
      // These turn off PM2's version check at its first start, its daily one, and its pm2.io agent.
      env: {
        PM2_DISCRETE_MODE: 'true',
        PM2_DISABLE_VERSION_CHECK: 'true',
        PM2_NO_INTERACTION: 'true',
      },
      cleanUp(home) {
        // The daemon leads the process group of its workers, and deletes this file when it exits.
        const pidFile = join(home, 'reports/.pm2/pm2.pid');
        if (existsSync(pidFile)) killGroup(Number(readFileSync(pidFile, 'utf8')));
        Mutex.unlink(name);
      },
    });
  });

  test('to a cron job that runs once in a fleet', { tags: ['redis'] }, async () => {
    await followGuide('cron.md', {
      ports: [6390],
      // An hour could end between two commands. This period ends in the year 2286.
      replace: { '--once-per 3600000': '--once-per 10000000000000' },
      varying: [/\d{4}-\d\d-\d\dT[\d:.]+Z/g, /(?<= on )[abc]$/gm],
    });
  });

  test('to a cache and a rate limiter without Redis', { tags: ['curl'] }, async () => {
    const prefix = `guide-${randomUUID()}/`;
    await followGuide('cache.md', {
      ports: [3000],
      replace: { "'shop/": `'${prefix}` },
      cleanUp() {
        for (const name of ['products-16m', 'limits-4m']) SharedCache.unlink(prefix + name);
      },
    });
  });

  test('to a replicated service', { tags: ['curl'] }, async () => {
    await followGuide('replicated-service.md', {
      ports: [7001, 7002, 7003, 8001, 8002, 8003],
      // The guide writes too little to cause a snapshot, so snapshot() and restore() would never run.
      replace: { 'stateMachine: new Stock(),': 'stateMachine: new Stock(), snapshotBytes: 100,' },
      // A busy machine can hold an election at any time. A learner still differs from a voter.
      varying: [/(leader|voter) +(yes|no) +\d+$/gm],
    });
  });
});
