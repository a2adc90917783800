import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { World } from './world.js';

/** Runs `script(world)`. The log names its files by `randomBytes`, so that follows the seed too. */
export async function inWorld(seed, script, trace) {
  const world = new World(seed, trace);
  const { randomBytes } = crypto;
  crypto.randomBytes = (length) => Buffer.from(Array.from({ length }, () => 256 * world.random()));
  syncBuiltinESMExports();
  try {
    return { ...(await world.run(() => script(world))), events: world.events };
  } finally {
    crypto.randomBytes = randomBytes;
    syncBuiltinESMExports();
  }
}
