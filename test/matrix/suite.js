// Runs the test suite against a packed tarball: its dist and its prebuild, with nothing rebuilt.
//
//   node test/matrix/suite.js TARBALL [vitest arguments]
//
// The checkout needs only `npm ci --ignore-scripts`.

import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** What the tests read and the tarball lacks. */
export const FROM_CHECKOUT = ['bench', 'test', 'tsconfig.json', 'vitest.config.ts'];

export function unpack(tarball, folder) {
  // The archive comes through a pipe, since GNU tar takes the drive in C:\x for a host.
  execFileSync('tar', ['-xzf', '-', '--strip-components=1'], {
    cwd: folder,
    input: readFileSync(tarball),
  });
}

/** Unpacks the tarball into an empty folder, and adds the tests and their tools. */
export function stage(tarball, folder) {
  unpack(tarball, folder);
  for (const entry of FROM_CHECKOUT)
    cpSync(join(root, entry), join(folder, entry), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
}

function runSuite(tarball, vitestArguments) {
  // The temporary folder is behind a link on macOS, and can have a short name on Windows.
  const folder = realpathSync.native(mkdtempSync(join(tmpdir(), 'latchwork-suite-')));
  try {
    stage(tarball, folder);
    console.log(`Node ${process.version} on ${process.platform}-${process.arch}, with ${tarball}`);
    process.env.PATH = `${dirname(process.execPath)}${delimiter}${process.env.PATH}`;
    const vitest = join(root, 'node_modules/vitest/vitest.mjs');
    const options = { cwd: folder, stdio: 'inherit' };
    return spawnSync(process.execPath, [vitest, 'run', ...vitestArguments], options).status ?? 1;
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const [tarball, ...vitestArguments] = process.argv.slice(2);
  if (tarball === undefined) console.error('Usage: node suite.js TARBALL [vitest arguments]');
  process.exitCode = tarball === undefined ? 2 : runSuite(tarball, vitestArguments);
}
