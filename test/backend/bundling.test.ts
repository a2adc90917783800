import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { backend } from 'latchwork';
import { expect, test } from 'vitest';
import webpack from 'webpack';
import { root, temporaryFolder } from '../support/folders.js';
import { node } from '../support/node.js';

const viaEsbuild = (format) => async (entry, outfile) => {
  const options = { entryPoints: [entry], outfile, bundle: true, platform: 'node', format };
  await build({ ...options, logLevel: 'silent' });
};

async function viaWebpack(entry, outfile) {
  const output = { path: join(outfile, '..'), filename: 'bundle.cjs' };
  const stats = await promisify(webpack)({ entry, output, target: 'node', mode: 'production' });
  expect(stats.toJson('errors-warnings')).toMatchObject({ errors: [], warnings: [] });
}

test.runIf(backend.name === 'native').each([
  ['esbuild as ESM', 'bundle.mjs', viaEsbuild('esm')],
  ['esbuild as CommonJS', 'bundle.cjs', viaEsbuild('cjs')],
  ['webpack', 'bundle.cjs', viaWebpack],
])('bundled by %s, it runs on the fallback without node_modules', async (_name, file, bundle) => {
  const folder = temporaryFolder();
  for (const entry of ['package.json', 'dist']) {
    cpSync(join(root, entry), join(folder, 'node_modules/latchwork', entry), { recursive: true });
  }
  writeFileSync(
    join(folder, 'app.mjs'),
    `import { backend, fnv1a32, Mutex } from 'latchwork';
     new Mutex().runSync(() => console.log(backend.name, fnv1a32('foobar'), backend.reason));`,
  );
  await bundle(join(folder, 'app.mjs'), join(folder, file));
  rmSync(join(folder, 'node_modules'), { recursive: true });

  const { stdout } = node([file], { cwd: folder, env: { LATCHWORK_BACKEND: '', NODE_PATH: '' } });
  expect(stdout).toMatch(/^fallback 3214735720 .*bundled/);
});
