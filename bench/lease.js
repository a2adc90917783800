import { Etcd3 } from 'etcd3';
import { DistributedLock, EtcdLeaseStore } from 'latchwork/lease';
import { startEtcd } from '../test/support/servers.js';

const TURNS = 200;

/** Each side has a one-member etcd of its own, which syncs every write. */
function timed(connect, countsRelease) {
  return async () => {
    const etcd = await startEtcd();
    const { acquire, close } = connect(etcd.endpoints);
    let [elapsedMs, result] = [0, 0];
    try {
      for (let turn = -TURNS; turn < TURNS; turn++) {
        if (turn === 0) elapsedMs = 0;
        const start = performance.now();
        const held = await acquire();
        const acquiredAt = performance.now();
        await held.release();
        elapsedMs += (countsRelease ? performance.now() : acquiredAt) - start;
        result++;
      }
    } finally {
      close();
      await etcd.stop();
    }
    return { result, elapsedMs };
  };
}

function latchwork(endpoints) {
  const store = new EtcdLeaseStore({ endpoints });
  return { acquire: () => new DistributedLock(store, 'job').acquire(), close: () => store.close() };
}

function etcd3(hosts) {
  const client = new Etcd3({ hosts });
  return { acquire: () => client.lock('job').ttl(15).acquire(), close: () => client.close() };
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
