// Runs the tests of each optional peer dependency against the lowest version that is promised.
//
//   node test/matrix/lowest-peers.js [PEER…] [-- vitest arguments]
//
// It tests the tarball that TARBALL names, or else what `npm run build` has made. A missing server
// fails the run.

import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FROM_CHECKOUT, unpack } from './suite.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const { peerDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

const REDIS_TESTS = ['test/lease/redis.test.ts', 'test/cli/redis-url.test.ts'];
const TESTS_OF = {
  '@nats-io/transport-node': [
    'test/net/nats',
    'test/net/transports.test.ts',
    'test/net/check.test.ts',
  ],
  ioredis: REDIS_TESTS,
  iovalkey: REDIS_TESTS,
  pg: ['test/lease/postgres'],
  piscina: ['test/workers/pool.test.ts'],
  redis: REDIS_TESTS,
};
const BUILT = ['build/Release/latchwork.node', 'dist', 'docs', 'package.json'];

/**
 * The range of a Redis client is '*', so that a project with an old client that it never passes to
 * Latchwork still installs. The manual states the lowest version instead, as in 'ioredis 6'.
 */
function documentedVersion(peer) {
  const name = peer === 'redis' ? 'node-redis' : peer;
  const page = readFileSync(join(root, 'docs/redis.md'), 'utf8');
  const mentions = [...page.matchAll(new RegExp(`\\b${name}\`?\\s(\\d+(?:\\.\\d+)*)`, 'g'))];
  const [lowest] = mentions
    .map(([, version]) => [...version.split('.'), 0, 0].slice(0, 3).join('.'))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  if (lowest === undefined) throw new Error(`docs/redis.md states no version of ${name}`);
  return lowest;
}

function lowestVersion(peer) {
  const range = peerDependencies[peer];
  if (range === undefined) throw new Error(`${peer} is not a peer dependency`);
  if (TESTS_OF[peer] === undefined) throw new Error(`TESTS_OF names no tests for ${peer}`);
  if (range === '*') return documentedVersion(peer);
  const [, version] = /^\^(\d+\.\d+\.\d+)$/.exec(range) ?? [];
  if (version === undefined) throw new Error(`Cannot tell the lowest version of ${peer}@${range}`);
  return version;
}

function testLowest(peers, vitestArguments) {
  const specs = peers.map((peer) => `${peer}@${lowestVersion(peer)}`);
  console.log(`Testing with ${specs.join(', ')}`);
  // The copy is inside the checkout, so every other package resolves to the checkout's own.
  mkdirSync(join(root, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(root, '.cache/lowest-peers-'));
  try {
    const options = { cwd: folder, stdio: 'inherit' };
    writeFileSync(join(folder, 'package.json'), '{}');
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    execFileSync('npm', ['install', '--prefix', folder, ...flags, ...specs], options);
    const { TARBALL } = process.env;
    if (TARBALL) unpack(TARBALL, folder);
    for (const entry of [...FROM_CHECKOUT, ...(TARBALL ? [] : BUILT)])
      cpSync(join(root, entry), join(folder, entry), { recursive: true });
    const files = new Set(peers.flatMap((peer) => TESTS_OF[peer]));
    const vitest = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', '--project', 'fallback'];
    // With CI set, a test whose server is missing is not skipped. The ceiling hides the repository,
    // from which the copy cannot build version 0.1.0.
    const env = { ...process.env, CI: 'true', GIT_CEILING_DIRECTORIES: join(root, '.cache') };
    const args = [...vitest, ...files, ...vitestArguments];
    return spawnSync(process.execPath, args, { ...options, env }).status ?? 1;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

const args = process.argv.slice(2);
const split = args.includes('--') ? args.indexOf('--') : args.length;
const peers = split > 0 ? args.slice(0, split) : Object.keys(peerDependencies);
process.exitCode = testLowest(peers, args.slice(split + 1));
