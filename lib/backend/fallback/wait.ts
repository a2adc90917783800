import { realNow } from '../../core/real-time.js';
import { SLEEPERS, WATCHED } from '../lock-word.js';

const WAITER_FLAGS = SLEEPERS | WATCHED;
/** Looks at a busy lock before a mutex sleeps, or a spin lock gives the core away. */
const MUTEX_SPINS = 10;
const SPIN_LOCK_SPINS = 1000;
const MAX_LOOKS = 8192;
/** JavaScript cannot yield its core, so a spin lock takes the shortest of naps instead. */
const NAP_MS = 0.01;

function tryLock(words: Int32Array, index: number, bits: number): boolean {
  for (let state = Atomics.load(words, index); (state & ~WAITER_FLAGS) === 0; ) {
    const seen = Atomics.compareExchange(words, index, state, state | bits);
    if (seen === state) return true;
    state = seen;
  }
  return false;
}

function spin(words: Int32Array, index: number, owner: number, spins: number): boolean {
  for (let turn = 0; turn < spins; turn++) {
    if (tryLock(words, index, owner)) return true;
  }
  return false;
}

/** Follows the protocol of lockMutex in native/sync/mutex.cpp. */
export function lockMutex(
  words: Int32Array,
  index: number,
  owner: number,
  timeoutMs: number,
): boolean {
  if (spin(words, index, owner, MUTEX_SPINS)) return true;
  const deadline = realNow() + timeoutMs;
  for (let bits = owner; !tryLock(words, index, bits); ) {
    const state = Atomics.load(words, index);
    if ((state & ~WAITER_FLAGS) === 0) continue;
    if (Atomics.compareExchange(words, index, state, state | SLEEPERS) !== state) continue;
    const remainingMs = deadline - realNow();
    if (remainingMs <= 0) return false;
    Atomics.wait(words, index, state | SLEEPERS, remainingMs);
    bits = owner | SLEEPERS;
  }
  return true;
}

export function lockSpinLock(
  words: Int32Array,
  index: number,
  owner: number,
  timeoutMs: number,
): boolean {
  const deadline = realNow() + timeoutMs;
  while (!spin(words, index, owner, SPIN_LOCK_SPINS)) {
    if (realNow() >= deadline) return false;
    Atomics.wait(words, index, Atomics.load(words, index), NAP_MS);
  }
  return true;
}

let failedSpins = 0;

/** Follows SpinBudget in native/sync/spin.h, counting looks instead of time. */
export function spinWhile(words: Int32Array, index: number, value: number): boolean {
  for (let looks = MAX_LOOKS >> failedSpins; looks > 0; looks--) {
    if (Atomics.load(words, index) !== value) {
      failedSpins = (failedSpins >> 1) % 4;
      return true;
    }
  }
  failedSpins = (failedSpins + 1) % 32;
  return false;
}

export function sleep(words: Int32Array, index: number, expected: number, timeoutMs: number): void {
  Atomics.wait(words, index, expected, timeoutMs);
}

export function wakeOne(words: Int32Array, index: number): void {
  Atomics.notify(words, index, 1);
}

export function wakeAll(words: Int32Array, index: number): void {
  Atomics.notify(words, index);
}

export function findNonZero(words: Int32Array, start: number, end: number): number {
  let index = start;
  while (index < end && Atomics.load(words, index) === 0) index++;
  return index;
}
