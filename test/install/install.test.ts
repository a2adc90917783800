// Packs a copy of the working tree and installs it as users do. Needs the npm registry.

import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { root, temporaryFolder } from '../support/folders.js';

const NO_COMPILER = { CC: 'false', CXX: 'false' };
const work = mkdtempSync(join(tmpdir(), 'latchwork-install-'));
const source = join(work, 'source');
let tarball = '';

function run(cwd, [command, ...args], env = {}) {
  // Settings that npm exported for this project's own script must not reach another project.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_config_local_prefix|LATCHWORK_)/.test(name),
  );
  return execFileSync(command, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), JOBS: 'max', ...env },
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

function newApp() {
  const app = temporaryFolder();
  writeFileSync(join(app, 'package.json'), '{ "private": true }');
  return app;
}

function backendOf(folder) {
  const probe = `
    const { backend, fnv1a32, Mutex } = require('latchwork');
    new Mutex().runSync(() => backend.name + ' ' + fnv1a32(new Uint8Array(4096)).toString(16))`;
  const [name, hash] = run(folder, [process.execPath, '-p', probe]).trim().split(' ');
  expect(hash).toBe('76efddc5');
  return name;
}

beforeAll(() => {
  mkdirSync(source);
  const files = run(root, ['git', 'ls-files', '--cached', '--others', '--exclude-standard']);
  for (const file of files.trim().split('\n')) {
    if (existsSync(join(root, file))) cpSync(join(root, file), join(source, file));
  }
  run(source, ['git', 'init', '--quiet']);
  run(source, ['git', 'add', '.']);
  run(source, [
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.invalid',
    'commit',
    '-qm',
    'Copy',
  ]);
  symlinkSync(join(root, 'node_modules'), join(source, 'node_modules'));
  tarball = join(
    source,
    run(source, ['npm', 'pack', '--silent'], { PREBUILD_ARCHES: process.arch })
      .trim()
      .split('\n')
      .at(-1),
  );
});

afterAll(() => rmSync(work, { recursive: true, force: true }));

test('the tarball has a prebuild tagged with its libc, and no build folder or tests', () => {
  const files = run(work, ['tar', '-tzf', tarball]).split('\n');
  expect(files).toContain(`package/prebuilds/linux-${process.arch}/latchwork.glibc.node`);
  expect(files.filter((file) => /^package\/(build|test|bench)\//.test(file))).toEqual([]);
});

test('the prebuild needs no newer glibc or libstdc++ than Node does', () => {
  const prebuild = join(source, `prebuilds/linux-${process.arch}/latchwork.glibc.node`);
  expect(run(root, [process.execPath, 'scripts/check-floors.js', prebuild])).toContain('GLIBC_2.');
});

test.each([
  ['publint', ['publint', 'run', '--strict']],
  ['arethetypeswrong', ['attw', '--profile', 'esm-only']],
])('%s finds nothing wrong', (_name, [tool, ...flags]) => {
  // Either exits with an error on a finding, and `run` then throws.
  expect(run(work, [join(root, 'node_modules/.bin', tool), ...flags, tarball])).toContain(
    'latchwork',
  );
});

test.each([
  ['npm install', ['npm', 'install']],
  ['npm install --ignore-scripts', ['npm', 'install', '--ignore-scripts']],
  ['pnpm', [join(root, 'node_modules/.bin/pnpm'), 'add']],
])('%s loads the prebuild without a compiler', (_name, command) => {
  const app = newApp();
  run(app, [...command, tarball], NO_COMPILER);
  expect(backendOf(app)).toBe('native');
  expect(run(app, [join(app, 'node_modules/.bin/latchwork'), 'doctor'])).toContain(
    'backend: native',
  );
});

test('npm ci loads the prebuild without a compiler', () => {
  const app = newApp();
  run(app, ['npm', 'install', '--package-lock-only', tarball]);
  run(app, ['npm', 'ci'], NO_COMPILER);
  expect(backendOf(app)).toBe('native');
});

test('a source build that fails leaves a working install on the fallback', () => {
  const app = newApp();
  const output = run(app, ['npm', 'install', '--foreground-scripts', tarball], {
    ...NO_COMPILER,
    LIBC: 'musl',
  });
  expect(output).toContain('make: Entering directory');
  rmSync(join(app, 'node_modules/latchwork/prebuilds'), { recursive: true });
  expect(backendOf(app)).toBe('fallback');
});

test('a git URL builds from source', () => {
  const app = newApp();
  run(app, ['npm', 'install', `git+file://${source}`]);
  expect(existsSync(join(app, 'node_modules/latchwork/build/Release/latchwork.node'))).toBe(true);
  expect(backendOf(app)).toBe('native');
});

test('cmake-js builds a working addon', () => {
  rmSync(join(source, 'prebuilds'), { recursive: true });
  run(source, ['npm', 'run', 'build:cmake'], { CMAKE_BUILD_PARALLEL_LEVEL: '2' });
  expect(existsSync(join(source, 'build/CMakeCache.txt'))).toBe(true);
  expect(backendOf(source)).toBe('native');
});
