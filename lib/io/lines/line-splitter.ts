import { LatchworkError } from '../../core/errors.js';
import type { LineSettings } from './line-options.js';
import { decode, detectEncoding, invalidText } from './text-decoding.js';

const LF = 0x0a;
const CR = 0x0d;

/**
 * Finds line ends among bytes, and decodes runs of whole lines. In every encoding that is
 * accepted, CR and LF are never part of another character, so a run needs no state from its neighbours,
 * and the same code serves both directions. All bytes given to it begin at a code unit.
 */
export class LineSplitter {
  readonly markBytes: number;
  /** The size of a code unit. */
  readonly unit: number;
  readonly #encoding: string;
  readonly #settings: LineSettings;

  constructor(head: Uint8Array, settings: LineSettings) {
    const { encoding, markBytes } = detectEncoding(head, settings);
    this.markBytes = markBytes;
    this.unit = encoding.startsWith('utf-16') ? 2 : 1;
    this.#encoding = encoding;
    this.#settings = settings;
  }

  isLineFeed(bytes: Uint8Array, at: number): boolean {
    return this.#unitAt(bytes, at) === LF;
  }

  /** The offset of the first CR or LF from `start`, or the length. */
  nextBreak(bytes: Uint8Array, start: number): number {
    for (let at = start; at < bytes.length; at += this.unit)
      if (this.#isBreak(bytes, at)) return at;
    return bytes.length;
  }

  /** The offset after the line break at `at`. */
  afterBreak(bytes: Uint8Array, at: number): number {
    const isPair = this.#unitAt(bytes, at) === CR && this.isLineFeed(bytes, at + this.unit);
    return at + (isPair ? 2 : 1) * this.unit;
  }

  /** The offset after the last CR or LF from `start`, or 0. */
  afterLastBreak(bytes: Uint8Array, start: number): number {
    const { unit } = this;
    for (let at = bytes.length - (bytes.length % unit) - unit; at >= start; at -= unit) {
      if (this.#isBreak(bytes, at)) return at + unit;
    }
    return 0;
  }

  /** Throws if a line of `length` bytes, which has a byte at `offset`, is too long. */
  checkLength(length: number, offset: number): void {
    const { maxLineBytes } = this.#settings;
    if (length <= maxLineBytes) return;
    throw new LatchworkError(
      'ERR_LIMIT',
      `The line at offset ${offset} exceeds options.maxLineBytes, ${maxLineBytes}`,
      { offset },
    );
  }

  /**
   * The lines of `bytes`, which start at `offset`, in batches that are never empty. A bad line throws
   * only when its turn comes.
   */
  split(bytes: Uint8Array, offset: number, isReversed: boolean): Iterable<string[]> {
    const text = bytes.length <= this.#settings.maxLineBytes ? this.#decode(bytes) : undefined;
    if (text === undefined) return this.#splitOneByOne(bytes, offset, isReversed);
    const lines = text.split(text.includes('\r') ? /\r\n|\n|\r/ : '\n');
    if (lines.length > 1 && lines.at(-1) === '') lines.pop();
    return [isReversed ? lines.reverse() : lines];
  }

  *#splitOneByOne(bytes: Uint8Array, offset: number, isReversed: boolean): Generator<string[]> {
    const ranges = [];
    for (let start = 0; start < bytes.length; ) {
      const end = this.nextBreak(bytes, start);
      ranges.push([start, end]);
      start = this.afterBreak(bytes, end);
    }
    for (const [start, end] of isReversed ? ranges.reverse() : ranges) {
      this.checkLength(end - start, offset + start);
      const line = this.#decode(bytes.subarray(start, end));
      if (line === undefined)
        throw invalidText(bytes.subarray(start, end), this.#encoding, offset + start);
      yield [line];
    }
  }

  #decode(bytes: Uint8Array): string | undefined {
    return decode(bytes, this.#encoding, !this.#settings.replaceInvalid);
  }

  #isBreak(bytes: Uint8Array, at: number): boolean {
    const unit = this.#unitAt(bytes, at);
    return unit === LF || unit === CR;
  }

  #unitAt(bytes: Uint8Array, at: number): number {
    if (at + this.unit > bytes.length) return -1;
    if (this.unit === 1) return bytes[at];
    return this.#encoding === 'utf-16le'
      ? bytes[at] | (bytes[at + 1] << 8)
      : (bytes[at] << 8) | bytes[at + 1];
  }
}
