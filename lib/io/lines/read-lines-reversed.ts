import type { FileHandle } from 'node:fs/promises';
import { wrongType } from '../../core/arguments.js';
import { LatchworkError } from '../../core/errors.js';
import { FileInput } from '../file-input.js';
import { isFileHandle, isPath } from '../input.js';
import { LineIterator } from './line-iterator.js';
import { checkLineOptions, type LineOptions, type LineSettings } from './line-options.js';
import { LineSplitter } from './line-splitter.js';
import { HEAD_BYTES } from './text-decoding.js';

/** Small at first, since often only the last few lines are wanted. */
const FIRST_BLOCK_BYTES = 4096;
const USUAL_BLOCK_BYTES = 128 * 1024;

async function* readBatches(
  input: FileInput,
  settings: LineSettings,
): AsyncGenerator<string[], void> {
  const { signal } = settings;
  try {
    signal?.throwIfAborted();
    await input.open();
    const { size } = input;
    const head =
      size === undefined ? undefined : await input.readFully(new Uint8Array(HEAD_BYTES), 0);
    // Files in /proc claim to be empty.
    if (size === undefined || head === undefined || head.length > size) {
      throw new LatchworkError(
        'ERR_UNSUPPORTED',
        'Only a regular file of known size can be read from its end',
      );
    }
    const splitter = new LineSplitter(head, settings);
    const { markBytes, unit } = splitter;

    // What lies before `end` is whole lines.
    for (let end = size, blockBytes = FIRST_BLOCK_BYTES; end > markBytes; ) {
      const start = Math.max(markBytes, end - (end % unit) - blockBytes);
      const block = await input.readFully(new Uint8Array(end - start), start);
      if (block.length < end - start)
        throw new LatchworkError('ERR_TRUNCATED', 'The file has shrunk', {
          offset: start + block.length,
        });

      // The block's first line may begin before it.
      const firstBreak = splitter.nextBreak(block, 0);
      const cut = start === markBytes ? 0 : splitter.afterBreak(block, firstBreak);
      if (cut >= block.length) {
        splitter.checkLength(firstBreak, start);
        blockBytes *= 2;
        continue;
      }
      signal?.throwIfAborted();
      yield* splitter.split(block.subarray(cut), start + cut, true);
      end = start + cut;
      blockBytes = Math.min(2 * blockBytes, USUAL_BLOCK_BYTES);
    }
  } finally {
    await input.close();
  }
}

/**
 * Yields the lines of a regular file as {@link readLines} does, but last line first. It reads only
 * as far as the loop goes. Lines that are appended meanwhile are not seen, and a file that shrinks
 * fails with `ERR_TRUNCATED`.
 */
export function readLinesReversed(
  file: string | URL | FileHandle,
  options: LineOptions = {},
): AsyncIterableIterator<string> {
  const settings = checkLineOptions(options);
  if (!isPath(file) && !isFileHandle(file))
    throw wrongType('file', 'a path or a file handle', file);
  const input = new FileInput(file);
  return new LineIterator(input, readBatches(input, settings), settings.signal, (lines) => lines);
}
