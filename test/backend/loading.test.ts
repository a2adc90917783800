import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { backend } from 'latchwork';
import { describe, expect, test } from 'vitest';
import { simdLevels } from '../support/backends.js';
import { root, temporaryFolder } from '../support/folders.js';
import { node, script } from '../support/node.js';

const REPORT = `
  import { backend, fnv1a32 } from 'latchwork';
  console.log(JSON.stringify({ ...backend, hash: fnv1a32(new Uint8Array(4096)) }));`;
const HASH = 0x76efddc5;
const FREE_CHOICE = { LATCHWORK_BACKEND: '', LATCHWORK_SIMD: '' };

const load = (env, cwd = root) => script(REPORT, { cwd, env: { ...FREE_CHOICE, ...env } });
const report = (env, cwd?) => JSON.parse(load(env, cwd).stdout);

/** A copy of the package whose only binary is `content`. */
function packageWith(name, content) {
  const folder = temporaryFolder();
  for (const entry of ['package.json', 'dist'])
    cpSync(join(root, entry), join(folder, entry), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  const prebuilds = join(folder, 'prebuilds', `${process.platform}-${process.arch}`);
  mkdirSync(prebuilds, { recursive: true });
  writeFileSync(join(prebuilds, name), content);
  return folder;
}

test('the backend is the one that this part of the suite is for', () => {
  expect(backend.name).toBe(process.env.LATCHWORK_BACKEND);
});

test('require works too', () => {
  const { stdout } = node(['-p', "require('latchwork/hash').fnv1a32('foobar').toString(16)"]);
  expect(stdout).toBe('bf9cf968\n');
});

describe.runIf(backend.name === 'native')('choosing', () => {
  const binary = readFileSync(createRequire(import.meta.url)('node-gyp-build').resolve(root));

  test('takes the best level that the CPU has', () => {
    expect(report({})).toEqual({ name: 'native', simd: simdLevels.at(-1), hash: HASH });
  });

  test('says so when the CPU lacks the level asked for', () => {
    const missing = ['neon', 'avx2'].find((level) => !simdLevels.includes(level));
    expect(report({ LATCHWORK_SIMD: missing }).reason).toContain(missing);
  });

  test.each(['LATCHWORK_BACKEND', 'LATCHWORK_SIMD'])('refuses a misspelt %s', (name) => {
    expect(load({ [name]: 'fast' }).stderr).toContain(`RangeError: ${name} must be one of`);
  });

  test.each([
    ['for another libc', 'latchwork.musl.node', () => binary, /No native build/],
    [
      'linked to another libc',
      'latchwork.node',
      () => Buffer.from(binary.toString('latin1').replaceAll('libc.so.6', 'libz.so.0'), 'latin1'),
      /libz\.so\.0/,
    ],
    ['of garbage', 'latchwork.node', () => 'garbage'.repeat(100), /ELF/],
    ['cut short', 'latchwork.node', () => binary.subarray(0, 20_000), /truncated/],
    [
      'of another version',
      'latchwork.node',
      () =>
        Buffer.from(binary.toString('latin1').replaceAll('latchworkAbi', 'somethingNew'), 'latin1'),
      /this version/,
    ],
  ])(
    'a prebuild %s gives the fallback, or throws if native is required',
    (_what, name, content, reason) => {
      const folder = packageWith(name, content());
      expect(report({}, folder)).toMatchObject({
        name: 'fallback',
        reason: expect.stringMatching(reason),
        hash: HASH,
      });
      expect(load({ LATCHWORK_BACKEND: 'native' }, folder).stderr).toContain('ERR_NATIVE_REQUIRED');
    },
  );

  test.each([true, false])(
    'workers come and go and stay native (main thread loads it: %s)',
    (inMain) => {
      const { stdout, status } = script(`
      import { once } from 'node:events';
      import { Worker } from 'node:worker_threads';
      if (${inMain}) await import('latchwork');
      async function ask() {
        const worker = new Worker(
          "require('worker_threads').parentPort.postMessage(require('latchwork').backend.name)",
          { eval: true, execArgv: [] },
        );
        const [[name]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
        return name;
      }
      console.log(...(await Promise.all([ask(), ask(), ask(), ask()])), await ask());`);
      expect({ stdout, status }).toEqual({
        stdout: 'native native native native native\n',
        status: 0,
      });
    },
  );

  test('terminating workers while they load the addon does not crash', () => {
    const { status, stderr } = script(`
      import { once } from 'node:events';
      import { Worker } from 'node:worker_threads';
      for (let turn = 0; turn < 40; turn++) {
        const worker = new Worker(
          \`const file = require('node-gyp-build').resolve('.');
           require('worker_threads').parentPort.postMessage(0);
           for (;;) process.dlopen({ exports: {} }, file);\`,
          { eval: true, execArgv: [] },
        );
        await once(worker, 'message');
        await worker.terminate();
      }`);
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  });
});
