// Runs at install. Builds the addon from source unless one already loads. It always succeeds,
// because the package works without the addon.

import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));

// In a process of its own, so that a damaged binary cannot take the install down.
const probe = spawnSync(process.execPath, ['-e', "require('node-gyp-build')('.')"], { cwd });

if (probe.status !== 0 || process.env.npm_config_build_from_source === 'true') {
  // Package managers put their own node-gyp on the PATH of a script.
  const build = spawnSync('node-gyp rebuild --jobs max', { cwd, shell: true, stdio: 'inherit' });
  if (build.status !== 0) {
    console.warn(
      'latchwork: the addon could not be built, so the TypeScript fallback will be used.',
    );
  }
}
