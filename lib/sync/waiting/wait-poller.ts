// Retries a thread's promise waits on a timer, and at the notice of a death.

import { countEndedThreads } from '../../backend/ended-threads.js';
import { system } from '../../backend/index.js';
import { Ticker } from '../../core/ticker.js';
import { SLICE_MS } from './event-count.js';

export interface Pollable {
  poll(): void;
  /** As `poll`, when nothing suggests that an operation can succeed. */
  pollIdle(): void;
}

/** This bounds the cost of idle waits. With more objects than this, each is polled less often. */
const POLLS_PER_TICK = 128;

// One timer serves all of a thread's promise waits. It keeps the event loop alive, which
// Atomics.waitAsync does not. It also finds the changes that nobody notifies: an unannounced
// death, or a thread that was terminated between releasing a lock and notifying its waiters.
const waiting = new Set<Pollable>();
let cursor: Iterator<Pollable> | undefined;
let endedThreads = 0;
let deathSubscription: number | undefined;
const ticker = new Ticker(SLICE_MS, () => {
  pollWaiters();
  if (waiting.size > 0) return true;
  if (deathSubscription !== undefined) system?.unsubscribeFromDeaths(deathSubscription);
  deathSubscription = undefined;
  return false;
});

function pollAll(): void {
  for (const member of waiting) member.poll();
}

function pollWaiters(): void {
  const ended = countEndedThreads();
  if (ended !== endedThreads) {
    endedThreads = ended;
    pollAll();
  }
  cursor ??= waiting.values();
  for (let polls = 0; polls < POLLS_PER_TICK; polls++) {
    const next = cursor.next();
    if (next.done) {
      cursor = undefined;
      return;
    }
    next.value.pollIdle();
  }
}

export function startPolling(member: Pollable): void {
  waiting.add(member);
  ticker.run(true);
}

/** Has every member polled at the notice of a death, until a tick finds no members. */
export function pollOnDeaths(): void {
  deathSubscription ??= system?.subscribeToDeaths(pollAll);
}

export function stopPolling(member: Pollable): void {
  waiting.delete(member);
  if (waiting.size === 0) ticker.unref();
}
