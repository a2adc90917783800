export { fnv1a32Batch, fnv1a64Batch, type PackedKeys } from './batch.js';
export { Adler32, adler32, type ChecksumOptions, Crc32c, crc32c } from './checksum.js';
export type { HashData } from './data.js';
export { Fnv1a32, Fnv1a64, type FnvOptions, fnv1a32, fnv1a64 } from './fnv1a.js';
export { foldBytes } from './fold.js';
export type { Hasher } from './hasher.js';
export { hashFile, hashStream } from './stream.js';
