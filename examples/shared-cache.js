// A cache that worker threads read together and fill once. It runs on both backends.

import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { AtomicInt32, ReaderWriterLock, SharedMemory } from 'latchwork/sync';

const SLOTS = 64;

/** Maps positive integers to numbers. A key evicts whatever else is in its slot. */
class Cache {
  constructor(handles) {
    this.lock = ReaderWriterLock.from(handles.lock);
    const { bytes } = SharedMemory.from(handles.memory);
    this.cells = new Float64Array(bytes.buffer, bytes.byteOffset, 2 * SLOTS);
  }

  get(key, compute) {
    const slot = 2 * (key % SLOTS);
    const lookUp = () => (this.cells[slot] === key ? this.cells[slot + 1] : undefined);
    return (
      this.lock.read.runSync(lookUp) ??
      // One thread at a time gets here, and readers go on while it computes.
      this.lock.upgradeable.runSync((guard) => {
        const found = lookUp();
        if (found !== undefined) return found;
        const value = compute(key);
        const write = guard.upgradeSync();
        // In this order, a writer that dies half-way leaves an empty slot, not a wrong one.
        this.cells[slot] = 0;
        this.cells[slot + 1] = value;
        this.cells[slot] = key;
        write.release();
        return value;
      })
    );
  }
}

if (isMainThread) {
  const computed = new AtomicInt32();
  const handles = {
    lock: new ReaderWriterLock().handle,
    memory: new SharedMemory(16 * SLOTS).handle,
    computed: computed.handle,
  };
  const start = () =>
    once(new Worker(new URL(import.meta.url), { workerData: handles }), 'message');
  const reports = await Promise.all([start(), start(), start(), start()]);
  const wrong = reports.reduce((total, [count]) => total + count, 0);
  console.log(`${reports.length * 1000} lookups: ${computed.value} computed, ${wrong} wrong`);
} else {
  const cache = new Cache(workerData);
  const computed = AtomicInt32.from(workerData.computed);
  const squareRoot = (key) => {
    computed.add(1);
    return Math.sqrt(key);
  };
  const keys = Array.from({ length: 1000 }, (_, index) => 1 + (index % 50));
  parentPort.postMessage(
    keys.filter((key) => cache.get(key, squareRoot) !== Math.sqrt(key)).length,
  );
}
