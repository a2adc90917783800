export { AsyncBinaryReader } from './async-reader.js';
export { AsyncBinaryWriter } from './async-writer.js';
export { decodeFrames, encodeFrames, type FrameOptions } from './frames.js';
export type { InputSource } from './input.js';
export type { LineOptions } from './lines/line-options.js';
export { readLineBatches, readLines } from './lines/read-lines.js';
export { readLinesReversed } from './lines/read-lines-reversed.js';
export type { OutputTarget } from './sink.js';
export type { AsyncReaderOptions } from './stream-reader.js';
export type { AsyncWriterOptions } from './stream-writer.js';
export { decodeVcdiff } from './vcdiff/decode.js';
export {
  decodeVcdiffFile,
  type VcdiffFileOptions,
  type VcdiffFiles,
} from './vcdiff/decode-file.js';
export type { VcdiffLimits } from './vcdiff/limits.js';
