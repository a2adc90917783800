// xdelta3 unpacks an input that gzip, bzip2, compress or xz has compressed, and makes the delta from
// the contents. Only its application header says so: "target/compressor/source/compressor", or the
// first two fields if there is no source. A compressor is empty or a letter. Since xdelta3 3.2, a
// level follows the letter, and "#" and a digest follow each name.

import { LatchworkError } from '../../core/errors.js';

/** Two names with their digests are far shorter. */
const MAX_HEADER_BYTES = 4096;

const FIELDS = /^([^/]*)\/([^/]*)(?:\/([^/]*)\/(.*))?$/s;
/** `xdelta3 -A` and other encoders put free text in the header: a link, or base64 after "^*". */
const FREE_TEXT = /^\^\*|\b(?:https?|ftp):\/\//;
const COMPRESSOR_LETTER = /^[GBZY]/;
const WORD = /^[A-Za-z]{2}/;
const COMPRESSED_NAME = /\.(?:t?gz|t?bz2?|t?xz|z)(?:#|$)/i;

/**
 * Whatever follows the letter, the field names a compressor. The exception is a word, as in the free
 * text "app/Beta". A word counts only if the file's name or the other file's field looks like
 * xdelta3's.
 */
function namesCompressor(name: string, field: string, otherField: string | undefined): boolean {
  if (!COMPRESSOR_LETTER.test(field)) return false;
  if (!WORD.test(field) || COMPRESSED_NAME.test(name)) return true;
  return otherField === '' || COMPRESSOR_LETTER.test(otherField ?? '');
}

/** Refuses a delta that would decode to the contents of a compressed file, or needs them as source. */
export function checkApplicationHeader(bytes: Uint8Array): void {
  // xdelta3 reads the header as a C string.
  const [text] = Buffer.from(bytes.subarray(0, MAX_HEADER_BYTES)).toString('latin1').split('\0');
  if (FREE_TEXT.test(text)) return;
  const [, target = '', targetField = '', source = '', sourceField] = FIELDS.exec(text) ?? [];
  if (
    namesCompressor(target, targetField, sourceField) ||
    namesCompressor(source, sourceField ?? '', targetField)
  ) {
    throw new LatchworkError(
      'ERR_UNSUPPORTED',
      'The delta is between the decompressed forms of compressed files. Make it with: xdelta3 -D',
    );
  }
}
