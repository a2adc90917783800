import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { KvClient } from 'latchwork/kv';
import { RaftClient } from 'latchwork/raft';
import { startKvCluster } from '../test/support/servers.js';
import { drawLines } from './harness/charts.js';
import { drive, quantile } from './harness/load.js';

const DELAY_MS = 10;
const VALUE = Buffer.alloc(256);
const ROUNDS = 3;

/** [name, whether CURP is on, the share of calls that commute] */
const PLAIN = ['Plain Raft', false, 1];
const MIXES = [1, 0.95, 0.9].map((share) => [`CURP, ${100 * share}% commuting`, true, share]);
const CONFLICTING = ['CURP, all conflicting', true, 0];

/** Two clusters, with CURP and without. Every link has `delayMs` each way. */
async function withClusters(delayMs, work) {
  const proxy = fork(new URL('./harness/delay-proxy.js', import.meta.url), [String(delayMs)]);
  const routeOf = (address) =>
    new Promise((resolve) =>
      proxy.on('message', ([asked, route]) => asked === address && resolve(route)).send(address),
    );
  const sides = [];
  try {
    for (const curp of [false, true]) {
      const cluster = await startKvCluster({
        flags: curp ? ['--curp'] : [],
        routeOf: delayMs > 0 ? routeOf : undefined,
      });
      const side = { cluster, puts: 0 };
      sides.push(side);
      side.kv = await KvClient.connect(cluster.endpoints, { curp });
      side.operator = await RaftClient.connect(cluster.endpoints);
    }
    const measure = async ([, curp, share], callers, ms) => {
      const side = sides[Number(curp)];
      const before = (await side.operator.status()).fastPath;
      let key;
      // A call that is not to commute takes the key of the one before it, which is still in flight.
      const figures = await drive({ callers, ms }, (turn) => {
        if ((turn % 20) / 20 < share || turn === 0) key = `key/${side.puts % 50_000}`;
        side.puts++;
        return side.kv.put(key, VALUE);
      });
      assert.equal(await side.kv.revision(), side.puts);
      const after = (await side.operator.status()).fastPath;
      return {
        ...figures,
        early: after ? (after.early - before.early) / (after.calls - before.calls) : 0,
      };
    };
    for (const mix of [PLAIN, MIXES[0]]) await measure(mix, 64, 3000);
    return await work(measure);
  } finally {
    for (const { cluster, kv, operator } of sides)
      await Promise.all([kv?.close(), operator?.close(), cluster.stop()]);
    proxy.disconnect();
  }
}

/** The mixes take turns, and each one's rounds are pooled. */
async function compare(measure, mixes, callers) {
  const runs = mixes.map(() => []);
  for (let round = 0; round < ROUNDS; round++)
    for (const [place, mix] of mixes.entries()) runs[place].push(await measure(mix, callers, 1500));
  const pooled = runs.map((rounds) => rounds.flatMap(({ latencies }) => latencies));
  const lines = mixes.map(([name], place) => ({
    Calls: name,
    Callers: callers,
    'A second': quantile(
      runs[place].map(({ perSecond }) => perSecond),
      0.5,
    ),
    'Median, ms': quantile(pooled[place], 0.5),
    'p99, ms': quantile(pooled[place], 0.99),
    'Median against plain': quantile(pooled[place], 0.5) / quantile(pooled[0], 0.5),
    'Early, %': Math.round(
      100 *
        quantile(
          runs[place].map(({ early }) => early),
          0.5,
        ),
    ),
  }));
  return { lines, pooled };
}

export const studies = {
  [`Latency with ${DELAY_MS} ms each way`]: () =>
    withClusters(DELAY_MS, async (measure) => {
      const mixes = [PLAIN, ...MIXES, CONFLICTING];
      const { lines, pooled } = await compare(measure, mixes, 4);
      const percents = Array.from({ length: 99 }, (_, place) => place);
      drawLines('curp-latency', {
        title: `Latency of puts, with ${DELAY_MS} ms each way and 4 callers`,
        xLabel: 'Latency, ms',
        yLabel: 'Calls that were quicker, %',
        hasDots: false,
        series: Object.fromEntries(
          mixes.map(([name], place) => [
            name,
            percents.map((percent) => [quantile(pooled[place], percent / 100), percent]),
          ]),
        ),
      });
      return lines;
    }),

  [`Throughput with ${DELAY_MS} ms each way`]: () =>
    withClusters(DELAY_MS, async (measure) => {
      const lines = [];
      for (const callers of [4, 16, 64, 128, 256, 512]) {
        for (const mix of [PLAIN, ...MIXES]) {
          const { latencies, perSecond } = await measure(mix, callers, 1500);
          lines.push({
            Calls: mix[0],
            Callers: callers,
            'A second': perSecond,
            'Median, ms': quantile(latencies, 0.5),
          });
        }
      }
      const curveOf = (name) =>
        lines
          .filter(({ Calls }) => Calls === name)
          .map((line) => [line['A second'], line['Median, ms']]);
      drawLines('curp-throughput', {
        title: `Throughput against latency, with ${DELAY_MS} ms each way and 4 to 512 callers`,
        xLabel: 'Puts a second',
        yLabel: 'Median latency, ms',
        series: Object.fromEntries([PLAIN, ...MIXES].map(([name]) => [name, curveOf(name)])),
      });
      return lines;
    }),

  'The cost on loopback': () =>
    withClusters(0, async (measure) => [
      ...(await compare(measure, [PLAIN, MIXES[0]], 1)).lines,
      ...(await compare(measure, [PLAIN, MIXES[0]], 64)).lines,
    ]),
};
