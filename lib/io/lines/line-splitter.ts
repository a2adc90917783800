import { LatchworkError } from '../../core/errors.js';
import type { LineSettings } from './line-options.js';
import { decode, detectEncoding, invalidText } from './text-decoding.js';

const LF = 0x0a;
const CR = 0x0d;
/**
 * About how many bytes are decoded at once. V8 maps fresh pages for each string of over 128 KiB,
 * which takes longer than decoding, and a byte may become two in the string.
 */
const RUN_BYTES = 32 * 1024;
/** No accepted encoding spends more bytes than this on one UTF-16 code unit. */
const MAX_CHARACTER_BYTES = 4;

function indexOrEnd(text: string, character: string, start: number): number {
  const index = text.indexOf(character, start);
  return index === -1 ? text.length : index;
}

/** Splits at LF, CRLF and CR, at less cost than a regular expression. */
function splitText(text: string): string[] {
  const lines: string[] = [];
  let lf = -1;
  let cr = -1;
  for (let start = 0; start < text.length; ) {
    if (lf < start) lf = indexOrEnd(text, '\n', start);
    if (cr < start) cr = indexOrEnd(text, '\r', start);
    const end = Math.min(lf, cr);
    // V8 does not inline `push` here, and the call is a tenth of the cost of a line.
    lines[lines.length] = text.slice(start, end);
    start = lf === cr + 1 ? end + 2 : end + 1;
  }
  return lines;
}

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
  *split(bytes: Uint8Array, offset: number, isReversed: boolean): Generator<string[]> {
    for (const [start, end] of this.#runs(bytes, RUN_BYTES, isReversed)) {
      const run = bytes.subarray(start, end);
      const lines = this.#splitAtOnce(run);
      if (lines === undefined) yield* this.#splitOneByOne(run, offset + start, isReversed);
      else yield isReversed ? lines.reverse() : lines;
    }
  }

  /** Cuts `bytes` into ranges, each of which ends with the first break after `minBytes`. */
  #runs(bytes: Uint8Array, minBytes: number, isReversed: boolean): [number, number][] {
    const ranges: [number, number][] = [];
    for (let start = 0; start < bytes.length; ) {
      const lineBreak = this.nextBreak(bytes, start + minBytes);
      const end = Math.min(this.afterBreak(bytes, lineBreak), bytes.length);
      ranges.push([start, end]);
      start = end;
    }
    return isReversed ? ranges.reverse() : ranges;
  }

  /** Returns the lines of `run`, or undefined if any of them may be invalid or too long. */
  #splitAtOnce(run: Uint8Array): string[] | undefined {
    const { maxLineBytes } = this.#settings;
    if (run.length > Math.max(maxLineBytes, 2 * RUN_BYTES)) return undefined;
    const text = this.#decode(run);
    if (text === undefined) return undefined;
    const lines = splitText(text);
    const isShort = (line: string): boolean => line.length * MAX_CHARACTER_BYTES <= maxLineBytes;
    return run.length <= maxLineBytes || lines.every(isShort) ? lines : undefined;
  }

  *#splitOneByOne(run: Uint8Array, offset: number, isReversed: boolean): Generator<string[]> {
    const lines: string[] = [];
    try {
      for (const [start] of this.#runs(run, 0, isReversed))
        lines.push(
          this.#decodeLine(run.subarray(start, this.nextBreak(run, start)), offset + start),
        );
    } catch (error) {
      if (lines.length > 0) yield lines;
      throw error;
    }
    yield lines;
  }

  #decodeLine(bytes: Uint8Array, offset: number): string {
    this.checkLength(bytes.length, offset);
    const line = this.#decode(bytes);
    if (line === undefined) throw invalidText(bytes, this.#encoding, offset);
    return line;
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
