// Checks a folder of public test vectors on the fallback and at every SIMD level.

import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { simdLevels } from '../support/backends.js';

const folder = resolve(process.env.INIT_CWD ?? '', process.argv[2] ?? '');
if (process.argv.length !== 3 || !existsSync(folder)) {
  console.error('Usage: npm run test:conformance -- FOLDER');
  process.exit(2);
}

const settings = [
  { LATCHWORK_BACKEND: 'fallback' },
  ...simdLevels.map((level) => ({ LATCHWORK_BACKEND: 'native', LATCHWORK_SIMD: level })),
];
for (const env of settings) {
  const check = fileURLToPath(new URL('./vectors.js', import.meta.url));
  const { status } = spawnSync(process.execPath, [check, folder], {
    env: { ...process.env, ...env },
    stdio: 'inherit',
  });
  if (status !== 0) process.exitCode = 1;
}
