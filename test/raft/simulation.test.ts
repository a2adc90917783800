import { describe, expect, test } from 'vitest';
import { isLinearizable } from '../sim/linearizability.js';
import { MUTANTS } from '../sim/mutants.js';
import { node } from '../support/node.js';
import { isNative } from '../support/reaches.js';

const simulate = (name, seed, ...flags) =>
  node(['test/sim/run.js', name, '--seed', String(seed), ...flags], { timeout: 170_000 });

// The backends share no seeds, since only the log's checksums differ between them.
test.each([
  ['raft', 100],
  ['curp', 60],
])('%s keeps its promises in %i seeds', { timeout: 180_000 }, (name, runs) => {
  const { status, stdout, stderr } = simulate(name, isNative ? 1 : 1001, '--runs', String(runs));
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(Number(/(\d+) calls/.exec(stdout)[1])).toBeGreaterThan(50 * runs);
});

describe.runIf(isNative)('the simulator', () => {
  test('replays a seed exactly', () => {
    const [first, again, other] = [7, 7, 8].map((seed) => simulate('raft', seed, '--trace').stdout);
    expect(again).toBe(first);
    expect(other).not.toBe(first);
  });

  test.each(Object.entries(MUTANTS))(
    'finds the fault %s',
    { timeout: 180_000 },
    (name, { simulation, seed }) => {
      const { status, stderr } = simulate(simulation, seed, '--runs', '400', '--mutant', name);
      expect([status, stderr]).toEqual([
        1,
        expect.stringContaining(`Replay it with: npm run sim -- ${simulation} --seed`),
      ]);
      expect(stderr).not.toMatch(/TypeError|ReferenceError/);
    },
  );

  test('tells a stale read from a concurrent one', () => {
    const step = (value, { writes, reads }) => writes ?? (reads === value ? value : null);
    const historyWith = (start) => [
      { start: 0, end: 10, writes: 1 },
      { start: 1, end: 2, reads: 1 },
      { start, end: 5, reads: 0 },
    ];
    expect([2, 3].map((start) => isLinearizable(historyWith(start), 0, step))).toEqual([
      true,
      false,
    ]);
  });
});
