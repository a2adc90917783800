import { expect } from 'vitest';

/** Where the slots of a reader-writer lock's readers begin among its words. */
const FIRST_SLOT = 12;

/**
 * Reads often enough for this thread's slot to move to a cache line of its own, and returns a read
 * guard in that slot. Two threads must have read `lock` together before.
 */
export function readInSpreadSlot(lock) {
  for (let turn = 0; turn < 70_000; turn++) lock.read.acquireSync().release();
  const guard = lock.read.acquireSync();
  const { words, scope } = lock.attachment.region;
  expect((words.indexOf(scope.self, FIRST_SLOT) - FIRST_SLOT) % 16).toBe(15);
  return guard;
}
