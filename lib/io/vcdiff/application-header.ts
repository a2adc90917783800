// xdelta3 unpacks an input that gzip, bzip2, compress or xz has compressed, and makes the delta from
// the contents. Only its application header says so: "target/compressor/source/compressor", or the
// first two fields if there is no source. A compressor is empty or a letter. Since xdelta3 3.2, a
// level follows the letter, and "#" and a digest follow each name.

import { LatchworkError } from '../../core/errors.js';

/** Two names with their digests are far shorter. */
const MAX_HEADER_BYTES = 4096;

const FIELDS = /^([^/]*)\/([^/]*)(?:\/([^/]*)\/(.*))?$/s;
const COMPRESSOR_LETTER = /^[GBZY]/;
const LETTER_AND_LEVEL = /^.(?:[^A-Za-z].?)?$/s;
const COMPRESSED_NAME = /\.(?:t?gz|t?bz2?|t?xz|z)(?:#|$)/i;

/**
 * Whatever follows the letter, the field names a compressor. But `xdelta3 -A` and other encoders put
 * free text in the header, such as "app/Beta" or base64. So a field that is longer than a letter and
 * a level counts only if the file's name, or the other file's empty field, shows xdelta3's layout.
 */
function namesCompressor(name: string, field: string, otherField: string | undefined): boolean {
  return (
    COMPRESSOR_LETTER.test(field) &&
    (LETTER_AND_LEVEL.test(field) || COMPRESSED_NAME.test(name) || otherField === '')
  );
}

/** Refuses a delta that would decode to the contents of a compressed file, or needs them as source. */
export function checkApplicationHeader(bytes: Uint8Array): void {
  // xdelta3 reads the header as a C string.
  const [text] = Buffer.from(bytes.subarray(0, MAX_HEADER_BYTES)).toString('latin1').split('\0');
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
