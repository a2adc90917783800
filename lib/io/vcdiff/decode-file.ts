import type { FileHandle } from 'node:fs/promises';
import { checkObject, wrongType } from '../../core/arguments.js';
import { LatchworkError } from '../../core/errors.js';
import { AsyncBinaryReader } from '../async-reader.js';
import { FileInput } from '../file-input.js';
import { type InputSource, isPath } from '../input.js';
import { replaceFile } from '../replace-file.js';
import { writeFully } from '../whole-transfers.js';
import { BlockCache } from './block-cache.js';
import { readHeader } from './header.js';
import { checkLimits, checkOutputSize, type VcdiffLimits } from './limits.js';
import { SectionDecompressor } from './secondary-compression.js';
import { maxEncodedBytes, readWindow } from './window.js';
import { WindowDecoder } from './window-decoder.js';

/** The inputs and the output of `decodeVcdiffFile`. */
export interface VcdiffFiles {
  /** The delta, as a path, a stream or chunks. It is closed afterwards. */
  delta: InputSource;
  /** The file that the delta was made from, if any. */
  source?: string | URL | undefined;
  /** The file to write. It may be the same file as `source`. */
  target: string | URL;
}

/** Options for `decodeVcdiffFile`. */
export interface VcdiffFileOptions extends VcdiffLimits {
  /** Ends the work with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

async function decodeWindows(
  delta: AsyncBinaryReader,
  source: BlockCache,
  draft: FileHandle,
  { maxWindowBytes, maxOutputBytes }: ReturnType<typeof checkLimits>,
  signal: AbortSignal | undefined,
): Promise<number> {
  const header = await delta.read({ read: readHeader });
  const decompressor = new SectionDecompressor();
  const output = new BlockCache(new FileInput(draft), 0);
  // One window is written while the next is decoded, so they take turns in two buffers.
  const memories = [new Uint8Array(0), new Uint8Array(0)];
  let writing = Promise.resolve();
  try {
    while (!(await delta.isAtEnd())) {
      const offset = delta.position;
      // Its sections stay valid until the next read.
      const window = await delta.read({
        read: (reader) => readWindow(reader, header, maxWindowBytes),
      });
      const { targetLength } = window;
      checkOutputSize(output.size + targetLength, maxOutputBytes);
      if (memories.reverse()[0].length < targetLength) memories[0] = new Uint8Array(targetLength);
      const target = memories[0].subarray(0, targetLength);
      const origin = window.origin === 'target' ? output : source;
      const plain = decompressor.decompress(window, offset);
      if (origin === output) await writing;
      const decoder = new WindowDecoder(plain, offset, header.table, origin, target);
      for (let missing = decoder.run(); missing >= 0; missing = decoder.run()) {
        await origin.load(missing);
        // An abort has taken the window's memory away.
        signal?.throwIfAborted();
      }
      await writing;
      writing = writeFully(draft, target, output.size);
      writing.catch(() => {});
      output.size += targetLength;
    }
  } finally {
    await writing;
  }
  return output.size;
}

/**
 * {@link decodeVcdiff} for files of any size, in bounded memory. Resolves with the target's size.
 * On any failure there is no partial output, and a target that existed is as it was.
 *
 * @example await decodeVcdiffFile({ delta: 'v2.vcdiff', source: 'v1.bin', target: 'v2.bin' });
 */
export async function decodeVcdiffFile(
  files: VcdiffFiles,
  options: VcdiffFileOptions = {},
): Promise<number> {
  const { delta, source, target } = checkObject('files', files);
  if (source !== undefined && !isPath(source)) throw wrongType('files.source', 'a path', source);
  if (!isPath(target)) throw wrongType('files.target', 'a path', target);
  const limits = checkLimits(options, 2 ** 36, Number.MAX_SAFE_INTEGER);
  const { signal } = options;
  const reader = new AsyncBinaryReader(delta, {
    endian: 'big',
    maxLength: maxEncodedBytes(limits.maxWindowBytes),
    signal,
  });
  const sourceFile = new FileInput(source ?? '');
  const closeInputs = (): Promise<unknown> => Promise.all([reader.close(), sourceFile.close()]);
  try {
    if (source !== undefined) await sourceFile.open();
    if (source !== undefined && !sourceFile.canSeek)
      throw new LatchworkError('ERR_UNSUPPORTED', `${source} is not a regular file`);
    const cache = new BlockCache(sourceFile, sourceFile.size ?? 0);
    // Either input may be the target.
    return await replaceFile(target, (draft) =>
      decodeWindows(reader, cache, draft, limits, signal).finally(closeInputs),
    );
  } finally {
    await closeInputs();
  }
}
