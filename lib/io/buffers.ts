import { CachingBufferManager } from '../memory/index.js';

export const CHUNK_BYTES: number = 64 * 1024;

/** For the buffers of readers and writers. */
export const pool: CachingBufferManager = new CachingBufferManager({ minBufferSize: CHUNK_BYTES });
