import { badInput } from '../../binary/input-errors.js';
import { LatchworkError } from '../../core/errors.js';
import { XzStream } from '../xz/xz-stream.js';
import type { Window } from './window.js';

// The RFC leaves the ids of secondary compressors open. These are the ids of xdelta3.
const LZMA = 2;
const OTHER_COMPRESSORS: Record<number, string | undefined> = { 1: 'djw', 16: 'fgk' };

/** Refuses every secondary compressor but LZMA. */
export function checkCompressor(id: number): void {
  if (id === LZMA) return;
  const name = OTHER_COMPRESSORS[id] ?? `compressor ${id}`;
  throw new LatchworkError(
    'ERR_UNSUPPORTED',
    `The delta uses secondary compression other than LZMA (${name}). Make it with xdelta3 -S lzma or -S none, or convert it with: xdelta3 recode -S lzma DELTA NEW_DELTA`,
  );
}

/**
 * Undoes the LZMA compression of one delta's sections. xdelta3 keeps one xz stream for each of the
 * three kinds of section, and continues it in each window, so windows must be passed in order.
 */
export class SectionDecompressor {
  readonly #streams: (XzStream | undefined)[] = [];

  /**
   * Returns `window` with plain sections, which are valid until the next call. `offset` is the
   * window's in the delta, for errors.
   */
  decompress(window: Window, offset: number): Window {
    const { decompressedLengths } = window;
    if (decompressedLengths === undefined) return window;
    const [data, instructions, addresses] = [
      window.data,
      window.instructions,
      window.addresses,
    ].map((section, kind) => {
      const length = decompressedLengths[kind];
      if (length === undefined) return section;
      this.#streams[kind] ??= new XzStream();
      return this.#streams[kind].decode(section, length, (code, fault) =>
        badInput(code, 'The window', offset, fault),
      );
    });
    return { ...window, data, instructions, addresses, decompressedLengths: undefined };
  }
}
