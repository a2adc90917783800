import { ChunkInput, chunkBytes } from './chunk-input.js';
import { FileInput } from './file-input.js';
import { type Input, type InputSource, isFileHandle, isPath } from './input.js';

export function openInput(
  source: InputSource | AsyncIterable<unknown> | Iterable<unknown>,
  toBytes: (chunk: unknown) => Uint8Array = chunkBytes,
): Input {
  if (isPath(source) || isFileHandle(source)) return new FileInput(source);
  const isOneChunk =
    ArrayBuffer.isView(source) ||
    typeof (source as ArrayBuffer | undefined)?.byteLength === 'number';
  return new ChunkInput(isOneChunk ? [source] : (source as Iterable<unknown>), toBytes);
}
