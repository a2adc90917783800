import { AtomicFloat64, AtomicInt32, addCounters, Mutex } from 'latchwork';
import { loadAddon } from '../dist/backend/addon.js';
import { takeTurns } from './harness/guard-loop.js';
import { contendedCases } from './mutex-contention.js';

const operations = 1000;

function uncontendedMutex() {
  const mutex = new Mutex();
  const words = new Int32Array(new SharedArrayBuffer(4));
  const { lockMutex } = loadAddon().levels.scalar;
  return {
    latchwork: () => takeTurns(mutex, operations),
    'bare Atomics'() {
      let count = 0;
      for (let turn = 0; turn < operations; turn++) {
        if (Atomics.compareExchange(words, 0, 0, 1) === 0) count++;
        Atomics.exchange(words, 0, 0);
      }
      return count;
    },
    // Why the facade takes a free lock itself.
    'locking in C++'() {
      let count = 0;
      for (let turn = 0; turn < operations; turn++) {
        if (lockMutex(words, 0, 8, 0)) count++;
        Atomics.exchange(words, 0, 0);
      }
      return count;
    },
  };
}

function integerAdd() {
  const atomic = new AtomicInt32();
  const words = new Int32Array(new SharedArrayBuffer(4));
  const one = Int32Array.of(1);
  const native = loadAddon().levels.scalar;
  return {
    latchwork() {
      for (let turn = 0; turn < operations; turn++) atomic.add(1);
      return atomic.getAndSet(0);
    },
    'adding in C++'() {
      for (let turn = 0; turn < operations; turn++) native.addCounters(words, one);
      return Atomics.exchange(words, 0, 0);
    },
  };
}

export function cases() {
  return [
    {
      name: 'Mutex, uncontended, with its guard',
      operations,
      headline: true,
      peers: ['bare Atomics', 'locking in C++'],
      prepare: uncontendedMutex,
    },
    { name: 'AtomicInt32 add', operations, peers: ['adding in C++'], prepare: integerAdd },
    {
      name: 'AtomicFloat64 add',
      operations,
      headline: true,
      prepare() {
        const atomic = new AtomicFloat64();
        return {
          latchwork() {
            for (let turn = 0; turn < operations; turn++) atomic.add(0.5);
            return atomic.getAndSet(0);
          },
        };
      },
    },
    {
      name: 'Add 1,024 counters',
      headline: true,
      prepare() {
        const counters = new Int32Array(new SharedArrayBuffer(4096));
        const deltas = Int32Array.from(counters, (_, index) => index + 1);
        return { latchwork: () => addCounters(counters, deltas) ?? counters };
      },
    },
    ...contendedCases(),
  ];
}
