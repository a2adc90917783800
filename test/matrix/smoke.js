// A pass over the package that needs no test runner, for other processors and runtimes.
// Its argument is the SIMD level to expect.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import * as latchwork from 'latchwork';
import { GossipPeer } from 'latchwork/gossip';
import { KvClient, KvStore } from 'latchwork/kv';
import { RaftNode } from 'latchwork/raft';
import { fallback } from '../../dist/backend/fallback/index.js';

const { backend, Mutex, ReaderWriterLock, Semaphore, SpinLock } = latchwork;
const TURNS = 2000;

function checkKernels() {
  const bytes = Uint8Array.from(
    { length: 40_000 },
    (_, at) => Math.imul(at * at, 0x9e3779b1) >>> 24,
  );
  const { length } = bytes;
  assert.equal(latchwork.fnv1a32(bytes), fallback.fnv1a32(bytes, length, 0x811c9dc5 | 0) >>> 0);
  assert.equal(
    latchwork.fnv1a64(bytes),
    bytes.reduce(
      (hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n),
      0xcbf29ce484222325n,
    ),
  );
  assert.equal(latchwork.adler32(bytes), fallback.adler32(bytes, length, 1) >>> 0);
  assert.equal(latchwork.crc32c(bytes), fallback.crc32c(bytes, length, 0) >>> 0);
  assert.equal(
    latchwork.fnv1a32Batch({ bytes, keyLength: 20 })[99],
    latchwork.fnv1a32(bytes.subarray(1980, 2000)),
  );
  for (const [type, Type] of Object.entries({
    u32: Uint32Array,
    s32: Int32Array,
    u64: BigUint64Array,
    s64: BigInt64Array,
  })) {
    const shiftOf = (at) => (Type.BYTES_PER_ELEMENT === 8 ? BigInt(at % 64) : at % 32);
    const values = new Type(bytes.buffer).map((value, at) => value >> shiftOf(at));
    const encoded = latchwork.encodeLeb128(values);
    const expected = new Uint8Array(fallback.measureLeb128(values));
    fallback.encodeLeb128(values, expected);
    assert.deepEqual([encoded, latchwork.decodeLeb128(encoded, type)], [expected, values]);
  }
}

function contend({ handles, counts, directory }) {
  const [mutex, spin, semaphore, readerWriter] = handles;
  const locks = [
    Mutex.from(mutex),
    SpinLock.from(spin),
    Semaphore.from(semaphore),
    ReaderWriterLock.from(readerWriter).write,
    Mutex.open('smoke', { directory }),
  ];
  for (const [place, lock] of locks.entries())
    for (let turn = 0; turn < TURNS; turn++) lock.runSync(() => counts[place]++);
}

async function checkLocks(directory) {
  const locks = [new Mutex(), new SpinLock(), new Semaphore(1), new ReaderWriterLock()];
  const counts = new Int32Array(new SharedArrayBuffer(20));
  const data = { handles: locks.map(({ handle }) => handle), counts, directory };
  const exits = [0, 1, 2].map(() =>
    once(new Worker(new URL(import.meta.url), { workerData: data }), 'exit'),
  );
  for (let turn = 0; turn < TURNS; turn++) await locks[0].run(() => counts[0]++);
  await Promise.all(exits);
  assert.deepEqual(
    [...counts],
    [4, 3, 3, 3, 3].map((threads) => threads * TURNS),
  );
}

async function checkNetwork(folder) {
  const start = (id, contact) =>
    RaftNode.start({
      id,
      directory: join(folder, id),
      listen: '127.0.0.1:0',
      join: contact && [contact.address],
      electionTimeout: 3000,
      stateMachine: new KvStore(),
    });
  const a = await start('a');
  const b = await start('b', a);
  const kv = await KvClient.connect([b.address]);
  assert.deepEqual([await kv.increment('n'), await kv.increment('n')], [1n, 2n]);

  const first = await GossipPeer.start({ listen: '127.0.0.1:0' });
  const second = await GossipPeer.start({ listen: '127.0.0.1:0', contacts: [first.address] });
  const [[payload]] = await Promise.all([
    once(first, 'message'),
    second.broadcast(Uint8Array.of(7)),
  ]);
  assert.deepEqual(payload, Uint8Array.of(7));
  for (const each of [kv, b, a, first, second]) await each.close();
}

if (isMainThread) {
  assert.deepEqual(backend, { name: 'native', simd: process.argv[2] ?? backend.simd });
  const folder = mkdtempSync(join(tmpdir(), 'latchwork-smoke-'));
  try {
    checkKernels();
    await checkLocks(folder);
    await checkNetwork(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
  console.log(`Kernels, locks, Raft and gossip work on ${process.arch} with ${backend.simd}`);
} else {
  contend(workerData);
}
