import { unlessAborted } from '../../core/unless-aborted.js';
import { chunkBytes } from '../chunk-input.js';
import type { Input, InputSource } from '../input.js';
import { openInput } from '../open-input.js';
import { ReadBuffer } from '../read-buffer.js';
import { LineIterator } from './line-iterator.js';
import { checkLineOptions, type LineOptions, type LineSettings } from './line-options.js';
import { LineSplitter } from './line-splitter.js';
import { HEAD_BYTES } from './text-decoding.js';

/**
 * Once this much of a file has been read, each read asks for as much, to make fewer trips through
 * the thread pool. With the rest of a line before it, such a read fits a buffer of 1 MiB.
 */
const LONG_READ_BYTES = 960 * 1024;

/** A short first line of an interactive stream must not wait for the bytes after it. */
function isEnoughToDetect(head: Uint8Array): boolean {
  if (head.length >= HEAD_BYTES) return true;
  return (
    head.every((byte) => byte > 0 && byte < 0xfe) &&
    head.some((byte) => byte === 0x0a || byte === 0x0d)
  );
}

/** Text that a stream has already decoded passes through UTF-8, keeping surrogate pairs whole. */
class TextChunks {
  hasSeenText = false;
  /** A high surrogate that waits for its partner. */
  rest = '';

  readonly toBytes = (chunk: unknown): Uint8Array => {
    if (typeof chunk !== 'string') return chunkBytes(chunk);
    this.hasSeenText = true;
    const text = this.rest + chunk;
    this.rest = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
    return Buffer.from(this.rest ? text.slice(0, -1) : text);
  };
}

async function* readBatches(
  input: Input,
  text: TextChunks,
  settings: LineSettings,
): AsyncGenerator<string[], void> {
  const { signal } = settings;
  const buffer = new ReadBuffer('little', 0);
  let isReading = false;
  const pull = async (): Promise<void> => {
    isReading = true;
    const isLongFile = input.canSeek && buffer.position >= LONG_READ_BYTES;
    const read = (): Promise<number> =>
      input.read(
        buffer.room(isLongFile ? LONG_READ_BYTES : undefined),
        buffer.position + buffer.length,
      );
    buffer.commit(await unlessAborted(read, signal));
    isReading = false;
    if (buffer.isFinal && text.rest !== '') {
      buffer.append(Buffer.from(text.rest));
      buffer.commit(0);
    }
  };

  try {
    while (!buffer.isFinal && !isEnoughToDetect(buffer.unread)) await pull();
    const splitter = new LineSplitter(
      buffer.unread,
      text.hasSeenText ? { ...settings, encoding: 'utf-8' } : settings,
    );
    buffer.consume(splitter.markBytes);
    // A line is given as soon as its CR has come, so an LF may still follow.
    let mayFollowCr = false;
    for (let searched = 0; ; await pull()) {
      if (mayFollowCr && buffer.length >= splitter.unit) {
        if (splitter.isLineFeed(buffer.unread, 0)) buffer.consume(splitter.unit);
        mayFollowCr = false;
      }
      const { unread, position, isFinal } = buffer;
      const end = isFinal ? unread.length : splitter.afterLastBreak(unread, searched);
      if (end > 0) {
        mayFollowCr =
          end === unread.length - (unread.length % splitter.unit) &&
          !splitter.isLineFeed(unread, end - splitter.unit);
        yield* splitter.split(unread.subarray(0, end), position, false);
      }
      if (isFinal) return;
      buffer.consume(end);
      searched = buffer.length - (buffer.length % splitter.unit);
      splitter.checkLength(searched, buffer.position);
    }
  } finally {
    // An abandoned read may still write into the buffer, which is then left to the collector.
    if (isReading) void input.close().catch(() => {});
    else await input.close().finally(() => buffer.release());
  }
}

function iterate<Item>(
  source: InputSource | AsyncIterable<string> | Iterable<string>,
  options: LineOptions,
  itemsOf: (lines: string[]) => Item[],
): LineIterator<Item> {
  const settings = checkLineOptions(options);
  const text = new TextChunks();
  const input = openInput(source, text.toBytes);
  return new LineIterator(input, readBatches(input, text, settings), settings.signal, itemsOf);
}

/**
 * The lines of a file, a stream or chunks, without their LF, CRLF or CR. The source is closed when
 * the loop ends, also early. Invalid text is `ERR_CORRUPT` and a line that is too long `ERR_LIMIT`,
 * each after the lines before it.
 *
 * @example for await (const line of readLines('access.log')) count(line);
 */
export function readLines(
  source: InputSource | AsyncIterable<string> | Iterable<string>,
  options: LineOptions = {},
): AsyncIterableIterator<string> {
  return iterate(source, options, (lines) => lines);
}

/**
 * Yields the same lines and errors as {@link readLines}, but in arrays, which saves an `await` for
 * each line. An array is never empty, never waits for more lines, and belongs to the caller.
 *
 * @example for await (const lines of readLineBatches('access.log')) total += lines.length;
 */
export function readLineBatches(
  source: InputSource | AsyncIterable<string> | Iterable<string>,
  options: LineOptions = {},
): AsyncIterableIterator<string[]> {
  return iterate(source, options, (lines) => [lines]);
}
