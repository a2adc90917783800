import { BinaryReader } from '../../binary/reader.js';
import { type ByteSource, viewBytes } from '../../core/views.js';
import { readHeader } from './header.js';
import { checkLimits, checkOutputSize, type VcdiffLimits } from './limits.js';
import { SectionDecompressor } from './secondary-compression.js';
import { readWindow } from './window.js';
import { originOf, WindowDecoder } from './window-decoder.js';

/**
 * Applies a VCDIFF delta (RFC 3284) to `source`. A damaged delta, or a wrong source where that
 * shows, is `ERR_CORRUPT`, `ERR_TRUNCATED` or `ERR_OVERFLOW`; secondary compression other than
 * xdelta3's LZMA is `ERR_UNSUPPORTED`.
 */
export function decodeVcdiff(
  delta: ByteSource,
  source: ByteSource = new Uint8Array(0),
  options: VcdiffLimits = {},
): Uint8Array<ArrayBuffer> {
  const reader = new BinaryReader(viewBytes('delta', delta), { endian: 'big' });
  const sourceOrigin = originOf(viewBytes('source', source));
  const { maxWindowBytes, maxOutputBytes } = checkLimits(options, 2 ** 30, 2 ** 32);
  const header = readHeader(reader);

  // A first pass finds the size, so the output is allocated once, and only if it is allowed.
  const firstWindow = reader.position;
  let size = 0;
  while (reader.remaining > 0) {
    size += readWindow(reader, header, maxWindowBytes).targetLength;
    checkOutputSize(size, maxOutputBytes);
  }
  const output = new Uint8Array(size);
  const decompressor = new SectionDecompressor();
  reader.position = firstWindow;
  for (let written = 0; reader.remaining > 0; ) {
    const offset = reader.position;
    const window = decompressor.decompress(readWindow(reader, header, maxWindowBytes), offset);
    const origin =
      window.origin === 'target' ? originOf(output.subarray(0, written)) : sourceOrigin;
    new WindowDecoder(
      window,
      offset,
      header.table,
      origin,
      output.subarray(written, written + window.targetLength),
    ).run();
    written += window.targetLength;
  }
  return output;
}
