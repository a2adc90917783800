import * as buffer from 'node:buffer';
import { TextDecoder } from 'node:util';
import { asBuffer, decodeText } from '../../binary/text.js';
import { LatchworkError } from '../../core/errors.js';
import type { LineSettings } from './line-options.js';

/** How many bytes `detectEncoding` looks at. */
export const HEAD_BYTES = 4;
/** Below this size, the extra buffer of `transcode` costs more than it saves. */
const MIN_TRANSCODE_BYTES = 512;
/** A line of many megabytes is not worth two more copies in memory. */
const MAX_TRANSCODE_BYTES = 2 ** 20;

function startsWith(head: Uint8Array, ...prefix: number[]): boolean {
  return prefix.every((byte, index) => head[index] === byte);
}

/** The encoding of a text that begins with `head`, and the size of its byte-order mark. */
export function detectEncoding(
  head: Uint8Array,
  settings: LineSettings,
): { encoding: string; markBytes: number } {
  if (startsWith(head, 0xff, 0xfe, 0, 0) || startsWith(head, 0, 0, 0xfe, 0xff)) {
    throw new LatchworkError(
      'ERR_UNSUPPORTED',
      'The text is UTF-32; convert it to UTF-8 or UTF-16',
      { offset: 0 },
    );
  }
  if (startsWith(head, 0xef, 0xbb, 0xbf)) return { encoding: 'utf-8', markBytes: 3 };
  if (startsWith(head, 0xff, 0xfe)) return { encoding: 'utf-16le', markBytes: 2 };
  if (startsWith(head, 0xfe, 0xff)) return { encoding: 'utf-16be', markBytes: 2 };

  // ASCII in UTF-16 is also valid UTF-8, so without this it would be misread in silence.
  const zeros = Array.from(head.subarray(0, HEAD_BYTES), (byte) => (byte === 0 ? '0' : 'x')).join(
    '',
  );
  if (
    settings.encoding === undefined &&
    !settings.replaceInvalid &&
    (zeros === 'x0x0' || zeros === '0x0x')
  ) {
    const likely = zeros === 'x0x0' ? 'utf-16le' : 'utf-16be';
    throw new LatchworkError(
      'ERR_CORRUPT',
      `The text at offset 0 looks like UTF-16 without a byte-order mark. Pass options.encoding: '${likely}', or 'utf-8' if it is not`,
      { offset: 0 },
    );
  }
  return { encoding: settings.encoding ?? 'utf-8', markBytes: 0 };
}

/**
 * Decodes valid UTF-8 by way of UTF-16, or returns undefined where that would not help. Node's
 * `transcode` uses SIMD, while `toString` goes byte by byte from the first character beyond ASCII.
 */
function transcodeUtf8(bytes: Uint8Array): string | undefined {
  if (bytes.length < MIN_TRANSCODE_BYTES || bytes.length > MAX_TRANSCODE_BYTES) return undefined;
  if (buffer.isAscii(bytes) || !buffer.isUtf8(bytes)) return undefined;
  try {
    return buffer.transcode(bytes, 'utf8', 'utf16le').toString('utf16le');
  } catch {
    // Some versions of Bun, and Node without ICU, have no `transcode`.
    return undefined;
  }
}

/**
 * Decodes text, or returns undefined if the bytes are invalid. With `isPrefix` they may end inside
 * a character.
 */
export function decode(
  bytes: Uint8Array,
  encoding: string,
  isStrict: boolean,
  isPrefix = false,
): string | undefined {
  if (encoding === 'utf-8' && !isPrefix) {
    const text = transcodeUtf8(bytes);
    if (text !== undefined) return text;
    return isStrict
      ? decodeText(asBuffer(bytes), 0, bytes.length, 'utf8')
      : asBuffer(bytes).toString();
  }
  const decoder = new TextDecoder(encoding, { fatal: isStrict, ignoreBOM: true });
  try {
    // Outside stream mode, some versions of Node decode windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + (isPrefix ? '' : decoder.decode());
  } catch {
    return undefined;
  }
}

/** Returns the error for bytes that `decode` refused, which start at `offset` of the input. */
export function invalidText(bytes: Uint8Array, encoding: string, offset: number): LatchworkError {
  let valid = 0;
  for (let invalid = bytes.length + 1; invalid - valid > 1; ) {
    const middle = (valid + invalid) >>> 1;
    if (decode(bytes.subarray(0, middle), encoding, true, true) === undefined) invalid = middle;
    else valid = middle;
  }
  while (decode(bytes.subarray(0, valid), encoding, true) === undefined) valid--;
  return new LatchworkError(
    'ERR_CORRUPT',
    `The bytes at offset ${offset + valid} are not valid ${encoding}. Pass options.encoding, such as 'windows-1252', or options.replaceInvalid`,
    { offset: offset + valid },
  );
}
