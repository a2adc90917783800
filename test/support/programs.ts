import { spawnSync } from 'node:child_process';

/** Whether to run tests that need `program`. In CI they run regardless, and so fail without it. */
export function hasProgram(program, debianPackage) {
  if (process.env.CI || spawnSync(program, ['--version']).error === undefined) return true;
  console.warn(`Skipping the tests that need ${program}. On Debian: apt install ${debianPackage}`);
  return false;
}
