import { checkObject, wrongType } from '../core/arguments.js';
import { openChunks } from '../core/chunk-source.js';
import { unlessAborted } from '../core/unless-aborted.js';
import { checkSignal } from '../core/wait-options.js';
import type { HashData } from './data.js';
import type { Hasher } from './hasher.js';

export interface HashStreamOptions {
  /** Ends the work with `signal.reason`, and closes the source. */
  signal?: AbortSignal | undefined;
}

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
 * digest. Keeps no chunk.
 */
export async function hashStream<Digest>(
  source: AsyncIterable<HashData> | Iterable<HashData>,
  hasher: Hasher<Digest>,
  options: HashStreamOptions = {},
): Promise<Digest> {
  if (typeof hasher?.update !== 'function' || typeof hasher.digest !== 'function') {
    throw wrongType('hasher', 'a Hasher, such as new Crc32c()', hasher);
  }
  const { signal } = checkObject('options', options);
  checkSignal(signal);
  const chunks = openChunks('source', source);
  try {
    for (;;) {
      const next = await unlessAborted(chunks.next, signal);
      if (next.done) return hasher.digest();
      hasher.update(next.value);
    }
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
  options?: HashStreamOptions,
): Promise<Digest> {
  return hashStream(readChunks(path), hasher, options);
}
