// Checks the GitHub workflows with actionlint. Without that program, the check fails in CI and is
// skipped elsewhere.

import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';

const FOLDER = '.github/workflows';
/** actionlint would run these linters wherever they are installed, so its verdict would vary. */
const WITHOUT_OTHER_LINTERS = ['-shellcheck=', '-pyflakes='];

const files = readdirSync(FOLDER).map((name) => `${FOLDER}/${name}`);
const { error, status } = spawnSync('actionlint', [...WITHOUT_OTHER_LINTERS, ...files], {
  stdio: 'inherit',
});
if (error?.code === 'ENOENT') {
  console.error(
    `The workflows in ${FOLDER} were not checked, because actionlint is not on the PATH.\n` +
      'Install it from conda-forge, or from https://github.com/rhysd/actionlint.',
  );
  process.exitCode = process.env.CI ? 1 : 0;
} else if (error) {
  throw error;
} else {
  process.exitCode = status ?? 1;
}
