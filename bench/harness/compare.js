// An area's file exports `cases({ file })`, which returns a list of:
//
//   name        what is measured
//   prepare()   returns a function for `latchwork` and one for each of `peers`; all do the same work
//   peers       names of the other contenders
//   operations  how many operations one call performs
//   digest      reduces a call's result to what must be equal among the contenders
//   headline    whether `npm start` shows it
//   simd        whether the SIMD level matters
//   scalar      whether the addon's scalar level is a contender
//   allocates   whether garbage collection and page faults, which come in bursts, are part of the work
//   nativeOnly  whether the fallback sits it out
//   selfTimed   whether a call resolves with { result, elapsedMs, longestWaitMs?, peakMiB? } by itself
//   oneCore     whether such a case has only one thread

import { fork } from 'node:child_process';
import { backend } from 'latchwork';
import { setAffinity } from './affinity.js';
import { quantile } from './load.js';

class Runner {
  constructor(area, file, env) {
    this.child = fork(new URL('./runner.js', import.meta.url), [area, file], {
      env: { ...process.env, ...env },
    });
    this.ready = this.reply();
  }

  reply() {
    return new Promise((resolve, reject) => {
      const onExit = () => reject(new Error('A benchmark process failed'));
      this.child.once('exit', onExit).once('message', (message) => {
        this.child.off('exit', onExit);
        resolve(message);
      });
    });
  }

  ask(request) {
    this.child.send(request);
    return this.reply();
  }

  stop() {
    if (this.child.connected) this.child.disconnect();
  }
}

function sidesOf(description, runners, withPeers) {
  const sides = [{ label: 'native', runner: runners.native, name: 'latchwork' }];
  if (description.simd && runners.avx2) {
    sides.push({ label: 'avx2', runner: runners.avx2, name: 'latchwork' });
  }
  if (description.scalar && runners.scalar) {
    sides.push({ label: 'scalar C++', runner: runners.scalar, name: 'latchwork' });
  }
  if (!description.nativeOnly) {
    sides.push({ label: 'fallback', runner: runners.fallback, name: 'latchwork' });
  }
  for (const name of (withPeers && description.peers) || []) {
    sides.push({ label: name, runner: runners.peers, name });
  }
  return sides;
}

/** Checks that all sides agree, then times them in turns, so that drift touches each alike. */
async function compareCase(
  index,
  { name: title, operations = 1, selfTimed, oneCore, allocates },
  sides,
  { rounds, seconds },
) {
  for (const { runner } of sides)
    setAffinity(runner.child.pid, selfTimed && !oneCore ? 'all' : 'one');
  const results = new Set();
  for (const { runner, name } of sides)
    results.add(await runner.ask({ command: 'check', index, name }));
  if (results.size > 1) throw new Error(`The results of "${title}" differ`);

  const samples = sides.map(() => []);
  for (let round = 0; round < (selfTimed ? (rounds >> 1) | 1 : rounds); round++) {
    for (const [side, { runner, name }] of sides.entries()) {
      // A side that takes seconds has averaged its own noise out.
      if (samples[side].length >= 3 && samples[side][0].ns * operations > 1e9) continue;
      samples[side].push(await runner.ask({ command: 'time', index, name, seconds }));
    }
  }
  const row = { ns: {} };
  for (const [side, { label }] of sides.entries()) {
    const times = samples[side].map(({ ns }) => ns);
    // Other load only ever slows a single thread down, but it can flatter threads that contend.
    row.ns[label] = selfTimed || allocates ? quantile(times, 0.5) : Math.min(...times);
    row.peakMiB ??= samples[side].at(-1).peakMiB;
    if (samples[side][0].longestWaitMs !== undefined) {
      row.longestWaitMs ??= {};
      row.longestWaitMs[label] = Math.max(...samples[side].map((each) => each.longestWaitMs));
    }
  }
  return row;
}

/** Returns a row for each case of `area` that `select` accepts. */
export async function compareArea(area, { file, select, full }) {
  const native = { LATCHWORK_BACKEND: 'native' };
  const runners = {
    native: new Runner(area, file, native),
    fallback: new Runner(area, file, { LATCHWORK_BACKEND: 'fallback' }),
  };
  if (full && area === 'hash')
    runners.scalar = new Runner(area, file, { ...native, LATCHWORK_SIMD: 'scalar' });
  if (full) runners.peers = new Runner(area, file, native);
  if (full && backend.simd === 'avx512') {
    runners.avx2 = new Runner(area, file, { ...native, LATCHWORK_SIMD: 'avx2' });
  }
  try {
    await Promise.all(Object.values(runners).map((runner) => runner.ready));
    const cases = await runners.native.ask({ command: 'list' });
    const effort = { rounds: full ? 21 : 11, seconds: 0.005 };
    const rows = [];
    for (const [index, description] of cases.entries()) {
      if (!select(description)) continue;
      const { name } = description;
      process.stderr.write(`  measuring ${area}: ${name}\n`);
      const sides = sidesOf(description, runners, full);
      rows.push({ area, name, ...(await compareCase(index, description, sides, effort)) });
    }
    return rows;
  } finally {
    for (const runner of Object.values(runners)) runner.stop();
  }
}
