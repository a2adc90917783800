// Actors take a lock in every form, with random timeouts and aborts, while others are killed and
// replaced. Each checks exclusion on shared cells, and all must keep making progress.

import { setTimeout as pause } from 'node:timers/promises';
import { Monitor, Mutex, ReaderWriterLock, Semaphore, SharedMemory } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/bytes.js';
import { isNative, reaches } from '../support/reaches.js';

const SEED = Number(process.env.TEST_SEED ?? 1);
const KILLS = Number(process.env.STRESS_KILLS ?? 8);
const ACTORS = 4;

// Cells: who is inside exclusively, violations, abandoned guards, then for each actor its progress
// and whether it has been asked to stop (1) or has stopped (2).
async function work(api, { handle, memory, index, seed }) {
  const lock = api[handle.kind].from(handle);
  const { bytes } = api.SharedMemory.from(memory);
  const cells = new Int32Array(bytes.buffer, bytes.byteOffset, 16);
  let state = seed;
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return (state >>> 8) % limit;
  };
  const dawdle = () => (below(8) === 0 ? api.block(0.2) : undefined);

  async function take(object, name) {
    const options = [{}, { timeout: below(3) }, { signal: AbortSignal.timeout(below(3)) }][
      below(3)
    ];
    try {
      const form = below(5);
      if (form === 0) return object[name === 'acquire' ? 'tryAcquire' : 'tryUpgrade']();
      return form < 3 ? object[`${name}Sync`](options) : await object[name](options);
    } catch (error) {
      if (error.code !== 'ERR_TIMEOUT' && error.name !== 'TimeoutError') throw error;
      return undefined;
    }
  }

  function exclusively() {
    Atomics.store(cells, 0, index + 1);
    dawdle();
    if (Atomics.exchange(cells, 0, 0) !== index + 1) Atomics.add(cells, 1, 1);
  }

  for (;;) {
    const mode = lock.read ? ['read', 'read', 'write', 'upgradeable'][below(4)] : 'write';
    const guard = await take(lock[mode] ?? lock, 'acquire');
    if (guard?.abandoned) Atomics.add(cells, 2, 1);
    if (guard && mode === 'write') {
      exclusively();
    } else if (guard) {
      // A dead writer's mark stays until the next writer, so a reader looks for change.
      const [mark, sequence] = [Atomics.load(cells, 0), lock.writerSequence];
      dawdle();
      if (Atomics.load(cells, 0) !== mark || lock.writerSequence !== sequence)
        Atomics.add(cells, 1, 1);
      const upgraded = mode === 'upgradeable' ? await take(guard, 'upgrade') : undefined;
      if (upgraded) exclusively();
      upgraded?.release();
    }
    if (guard?.downgrade && below(4) === 0) guard.downgrade().release();
    guard?.release();
    if (guard) Atomics.add(cells, 4 + index, 1);
    if (Atomics.compareExchange(cells, 8 + index, 1, 2) === 1) api.block();
  }
}

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  test.each([[Mutex], [Monitor], [ReaderWriterLock], [Semaphore, 1]])(
    'a %o excludes and makes progress under kills, timeouts and aborts',
    async (Type, ...args) => {
      const lock = create(Type, ...args);
      const memory = create(SharedMemory, 64);
      const cells = new Int32Array(memory.bytes.buffer, memory.bytes.byteOffset, 16);
      const random = noise(KILLS, SEED);
      const start = (index, round) =>
        spawn(work, {
          handle: lock.handle,
          memory: memory.handle,
          index,
          seed: SEED + 100 * round + index,
        });
      const actors = Array.from({ length: ACTORS }, (_, index) => start(index, 0));
      const until = async (condition) => {
        const failure = Promise.race(actors.map((actor) => actor.result));
        while (!condition()) await Promise.race([pause(5), failure]);
      };
      const everybodyProgresses = () => {
        const before = cells.slice(4, 4 + ACTORS);
        return until(() =>
          before.every((count, index) => Atomics.load(cells, 4 + index) > count + 50),
        );
      };

      for (const [round, byte] of random.entries()) {
        await everybodyProgresses();
        const victim = byte % ACTORS;
        // Where a holder's death is not recovered, the victim first steps out of the lock.
        if (!isNative || Type === Semaphore) {
          Atomics.store(cells, 8 + victim, 1);
          await until(() => Atomics.load(cells, 8 + victim) === 2);
        }
        await actors[victim].kill();
        actors[victim] = start(victim, round + 1);
      }
      await everybodyProgresses();
      expect(cells[1]).toBe(0);
      expect(cells[2]).toBeLessThanOrEqual(isNative ? KILLS : 0);
    },
  );
});
