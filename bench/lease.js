import assert from 'node:assert/strict';
import { Etcd3 } from 'etcd3';
import { DistributedLock, EtcdLeaseStore } from 'latchwork/lease';
import { startEtcd } from '../test/support/servers.js';

const TURNS = 100;
const WARM_UP_TURNS = 500;

/** Each side has a one-member etcd of its own, which syncs every write. */
let server;
process.once('exit', () => server?.stop());

async function outcomeOfRival(acquire) {
  const held = await acquire();
  const rival = acquire({ timeout: 50 }).then(
    () => assert.fail('Two have the lock'),
    () => 'refused',
  );
  return rival.finally(() => held.release());
}

function timed(connect, countsRelease) {
  let acquire;
  let result;
  return async () => {
    const warmUp = acquire ? 0 : WARM_UP_TURNS;
    server ??= await startEtcd();
    acquire ??= connect(server.endpoints);
    result ??= await outcomeOfRival(acquire);
    let elapsedMs = 0;
    for (let turn = -warmUp; turn < TURNS; turn++) {
      const start = performance.now();
      const held = await acquire();
      const acquiredAt = performance.now();
      await held.release();
      if (turn < 0) continue;
      elapsedMs += (countsRelease ? performance.now() : acquiredAt) - start;
    }
    return { result, elapsedMs };
  };
}

function latchwork(endpoints) {
  const store = new EtcdLeaseStore({ endpoints });
  return (options) => new DistributedLock(store, 'job').acquire(options);
}

function etcd3(hosts) {
  const client = new Etcd3({ hosts });
  return () => client.lock('job').ttl(15).acquire();
}

export function cases() {
  return [false, true].map((countsRelease) => ({
    name: countsRelease ? 'A lock on etcd, acquire and release' : 'A lock on etcd, acquire',
    operations: TURNS,
    peers: ['etcd3'],
    nativeOnly: true,
    selfTimed: true,
    prepare: () => ({
      latchwork: timed(latchwork, countsRelease),
      etcd3: timed(etcd3, countsRelease),
    }),
  }));
}
