import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { Etcd3 } from 'etcd3';
import { KvClient } from 'latchwork/kv';
import { RaftClient } from 'latchwork/raft';
import { startEtcd, startKvCluster } from '../test/support/servers.js';
import { cpuMsOf, drive, quantile, residentMiB } from './harness/load.js';

const KEYS = 1000;
const ROUNDS = 5;
const ELECTION_MS = 1000;

const valueFor = (turn) => Buffer.alloc(256, `${turn} `);

async function withStore(work) {
  const cluster = await startKvCluster();
  try {
    const kv = await KvClient.connect(cluster.endpoints);
    const operator = await RaftClient.connect(cluster.endpoints);
    return await work({ ...cluster, kv, operator }).finally(() =>
      Promise.all([kv.close(), operator.close()]),
    );
  } finally {
    await cluster.stop();
  }
}

/** Both clients talk to their leader. The sides take turns, and the median round of each figure counts. */
async function comparePuts(callerCounts, sides) {
  const lines = [];
  for (const callers of callerCounts) {
    const rounds = sides.map(() => []);
    for (let round = -1; round < ROUNDS; round++) {
      for (const [place, { members, put, get }] of sides.entries()) {
        const [clientMs, serverMs] = [cpuMsOf([process]), cpuMsOf(members)];
        const { latencies, perSecond } = await drive({ callers, ms: 3000 }, (turn) =>
          put(`key/${turn % KEYS}`, valueFor(turn)),
        );
        const figures = {
          'Puts a second': perSecond,
          'Median, ms': quantile(latencies, 0.5),
          'p99, ms': quantile(latencies, 0.99),
          'Client CPU, µs a put': (1000 * (cpuMsOf([process]) - clientMs)) / latencies.length,
          'Servers’ CPU, µs a put': (1000 * (cpuMsOf(members) - serverMs)) / latencies.length,
        };
        const last = latencies.length - 1;
        assert.deepEqual(Buffer.from(await get(`key/${last % KEYS}`)), valueFor(last));
        if (round >= 0) rounds[place].push(figures);
      }
    }
    for (const [place, { name }] of sides.entries()) {
      const medians = Object.keys(rounds[place][0]).map((column) => [
        column,
        quantile(
          rounds[place].map((each) => each[column]),
          0.5,
        ),
      ]);
      lines.push({ Callers: callers, Store: name, ...Object.fromEntries(medians) });
    }
  }
  return lines;
}

export const studies = {
  'Puts beside etcd': (callerCounts = [64, 1]) =>
    withStore(async ({ kv, members }) => {
      const etcd = await startEtcd({ size: 3, electionMs: ELECTION_MS });
      try {
        const client = new Etcd3({ hosts: etcd.endpoints[await etcd.leaderIndex()] });
        return await comparePuts(callerCounts, [
          {
            name: 'Latchwork',
            members,
            put: (key, value) => kv.put(key, value),
            get: (key) => kv.get(key),
          },
          {
            name: 'etcd',
            members: etcd.members,
            put: (key, value) => client.put(key).value(value).exec(),
            get: (key) => client.get(key).buffer(),
          },
        ]).finally(() => client.close());
      } finally {
        await etcd.stop();
      }
    }),

  'Failover, in election timeouts': () =>
    withStore(async ({ kv, operator, members, start }) => {
      const lines = [];
      for (const signal of ['SIGKILL', 'SIGSTOP']) {
        const gaps = [];
        for (let round = 0; round < 11; round++) {
          await drive({ callers: 4, ms: 1.5 * ELECTION_MS }, () => kv.put('key', 'before'));
          const leader = Number((await operator.status()).id[1]);
          const diedAt = performance.now();
          members[leader].signal(signal);
          await kv.put('key', 'after');
          gaps.push((performance.now() - diedAt) / ELECTION_MS);
          members[leader].signal('SIGKILL');
          await members[leader].exited;
          await start(leader);
        }
        lines.push({
          'The leader gets': signal,
          Median: quantile(gaps, 0.5),
          'Worst of 11': Math.max(...gaps),
        });
      }
      return lines;
    }),

  'Memory over overwrites': () =>
    withStore(async ({ kv, members }) => {
      const lines = [];
      for (let done = 0; done < 2_000_000; ) {
        let peak = 0;
        const sampler = setInterval(() => {
          peak = Math.max(peak, ...members.map(residentMiB));
        }, 100);
        await drive({ callers: 64, count: 250_000 }, (turn) =>
          kv.put(`key/${turn % KEYS}`, valueFor(turn)),
        );
        clearInterval(sampler);
        done += 250_000;
        lines.push({ Overwrites: done, 'Peak of any server, MiB': peak });
      }
      assert.equal(await kv.revision(), 2_000_000);
      return lines;
    }),

  'Snapshots of a million keys': () =>
    withStore(async ({ kv, operator, members, start }) => {
      const put = (turn) => kv.put(`key/${(turn * 7919) % 1_000_000}`, valueFor(turn));
      const { term } = await operator.status();
      await drive({ callers: 256, count: 1_000_000 }, put);
      const { lastIndex, id } = await operator.status();
      // A member that is down meanwhile has to be sent the snapshot.
      const absent = (Number(id[1]) + 1) % 3;
      members[absent].signal('SIGKILL');
      let latencies = [];
      for (
        let status = await operator.status();
        status.firstIndex <= lastIndex + 1;
        status = await operator.status()
      )
        latencies = latencies.concat((await drive({ callers: 64, ms: 1000 }, put)).latencies);
      const restartedAt = performance.now();
      const { lastIndex: goal } = await operator.status();
      await start(absent);
      while ((await operator.status()).members[absent].matchIndex < goal) await pause(50);
      const line = {
        Elections: (await operator.status()).term - term,
        'p99 of puts meanwhile, ms': quantile(latencies, 0.99),
        'Slowest, ms': quantile(latencies, 1),
        'Restart and catch up by snapshot, s': (performance.now() - restartedAt) / 1000,
        'Leader, MiB': residentMiB(members[Number(id[1])]),
      };
      return [line];
    }),
};
