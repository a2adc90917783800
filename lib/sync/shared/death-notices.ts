// Lets a waiter hear of a holder's death before its next poll. A notice only ends a sleep: the
// waiter then asks the scope whether the holder is dead, as it does after any poll.

import { system } from '../../backend/index.js';
import type { SystemCalls } from '../../backend/system.js';

/** How many calls of `attemptBeforeSleep` are running. A channel's attempt can wait for a mutex. */
let depth = 0;
let hasMetOwner = false;
/**
 * The addon's count of deaths when this thread last woke. It was read before the thread's latest
 * attempt, so a death that the attempt missed ends the next sleep at once.
 */
let seenDeaths = 0;

/**
 * Makes the last attempt before a sleep, and asks for a notice about each live owner that it meets.
 * Other attempts, such as `tryAcquire`, ask for none, and so start no thread.
 */
export function attemptBeforeSleep<Result>(operation: { attempt(): Result }): Result {
  hasMetOwner = false;
  depth++;
  try {
    return operation.attempt();
  } finally {
    depth--;
  }
}

/** Whether the last `attemptBeforeSleep` met another thread whose death could let it succeed. */
export function metLiveOwner(): boolean {
  return hasMetOwner;
}

/**
 * A scope calls this when it finds another thread alive. `pid` is only a hint, because it can belong
 * to another PID namespace. This process's own threads announce their ends unasked.
 */
export function noteLiveOwner(pid?: number): void {
  if (depth === 0) return;
  hasMetOwner = true;
  if (pid !== undefined && pid !== process.pid) system?.watchProcess(pid);
}

/** As the native `WaitKernels.sleep`, but a notice also ends the sleep. */
export function sleepUnlessDeath(
  words: Int32Array,
  index: number,
  expected: number,
  timeoutMs: number,
): void {
  const calls = system as SystemCalls;
  seenDeaths = calls.sleepUnlessDeath(words, index, expected, timeoutMs, seenDeaths);
}

/** As the native `WaitKernels.lockMutex`, but a notice makes it give up early. */
export function lockMutexUnlessDeath(
  words: Int32Array,
  index: number,
  owner: number,
  timeoutMs: number,
): boolean {
  const calls = system as SystemCalls;
  const deaths = calls.lockMutexUnlessDeath(words, index, owner, timeoutMs, seenDeaths);
  if (deaths >= 0) seenDeaths = deaths;
  return deaths < 0;
}
