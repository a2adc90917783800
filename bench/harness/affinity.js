import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

const allowed =
  process.platform === 'linux'
    ? /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync('/proc/self/status', 'latin1'))?.[1]
    : undefined;

/**
 * Keeps a process's main thread on 'one' core or frees it for 'all', where `taskset` exists. Virtual
 * cores differ in speed by up to two times, so the sides of a comparison take turns on the same one.
 */
export function setAffinity(pid, cores) {
  if (allowed === undefined) return;
  const list = cores === 'all' ? allowed : String(Number.parseInt(allowed, 10));
  spawnSync('taskset', ['--pid', '--cpu-list', list, String(pid)], { stdio: 'ignore' });
}
