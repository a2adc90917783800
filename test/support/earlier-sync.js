// The last commit whose locks had neither notices of deaths, hand-overs nor spread readers. Like
// version 0.1.0 in released-addon.js, it runs its own TypeScript on today's addon.

import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { loadAddon } from '../../dist/backend/addon.js';

const COMMIT = 'c38c2a0';
const cwd = fileURLToPath(new URL('../..', import.meta.url));
const require = createRequire(import.meta.url);

export function hasEarlierCommit() {
  return (
    spawnSync('git', ['cat-file', '-e', `${COMMIT}:lib`], { cwd, stdio: 'ignore' }).status === 0
  );
}

/** Builds and imports that commit's `latchwork/sync`. It needs a process of its own, and an empty folder. */
export function importEarlierSync(folder) {
  const input = execFileSync('git', ['archive', COMMIT, 'lib'], { cwd, maxBuffer: Infinity });
  execFileSync('tar', ['-x'], { cwd: folder, input });
  const outfile = join(folder, 'dist', 'node', 'sync.mjs');
  const entryPoints = [join(folder, 'lib', 'sync', 'index.ts')];
  require('esbuild').buildSync({
    entryPoints,
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'es2023',
  });

  const file = join(folder, 'build', 'Release', 'latchwork.node');
  mkdirSync(join(file, '..'), { recursive: true });
  writeFileSync(file, '');
  require.cache[file] = { id: file, loaded: true, exports: { ...loadAddon(), latchworkAbi: 3 } };
  process.env.LATCHWORK_PREBUILD = folder;
  return import(pathToFileURL(outfile).href);
}
