import { checkObject, wrongType } from '../core/arguments.js';
import { openChunks } from '../core/chunk-source.js';
import { systemClock } from '../core/clock.js';
import { LatchworkError } from '../core/errors.js';
import { checkSignal, timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { withinLimits } from '../core/within-limits.js';
import type { HashData } from './data.js';
import type { Hasher } from './hasher.js';

const FILE_CHUNK_BYTES = 1024 * 1024;

async function* readChunks(path: string | URL): AsyncGenerator<Uint8Array> {
  const file = await process.getBuiltinModule('node:fs/promises').open(path);
  try {
    const chunk = new Uint8Array(FILE_CHUNK_BYTES);
    for (;;) {
      const { bytesRead } = await file.read(chunk, 0, chunk.length, null);
      if (bytesRead === 0) return;
      yield chunk.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

/**
 * Feeds a Node stream, a web stream or any iterable of chunks to `hasher`, and resolves with its
 * digest. Keeps no chunk. A timeout is for all of the work; it, or an abort, closes the source.
 */
export async function hashStream<Digest>(
  source: AsyncIterable<HashData> | Iterable<HashData>,
  hasher: Hasher<Digest>,
  options: WaitOptions = {},
): Promise<Digest> {
  if (typeof hasher?.update !== 'function' || typeof hasher.digest !== 'function') {
    throw wrongType('hasher', 'a Hasher, such as new Crc32c()', hasher);
  }
  const { timeout, signal } = checkObject('options', options);
  const timeoutMs = timeoutOf({ timeout });
  checkSignal(signal);
  const onTimeout = (): Error =>
    new LatchworkError('ERR_TIMEOUT', `Hashing took over ${timeoutMs} ms`);
  const endsAt = systemClock.now() + timeoutMs;
  const chunks = openChunks('source', source);
  try {
    return await withinLimits(systemClock, { signal, timeoutMs, onTimeout }, async (ended) => {
      for (;;) {
        const next = await chunks.next();
        ended.throwIfAborted();
        if (next.done) return hasher.digest();
        // A source that is always ready gives no timer a turn.
        if (timeoutMs < Infinity && systemClock.now() > endsAt) throw onTimeout();
        hasher.update(next.value);
      }
    });
  } catch (error) {
    chunks.close();
    throw error;
  }
}

/**
 * Hashes a file of any size through one 1 MiB buffer. Rejects with Node's error if it cannot be read.
 *
 * @example await hashFile('backup.tar', new Crc32c())
 */
export function hashFile<Digest>(
  path: string | URL,
  hasher: Hasher<Digest>,
  options?: WaitOptions,
): Promise<Digest> {
  return hashStream(readChunks(path), hasher, options);
}
