/** A DataView moves a number faster than its bytes one by one, but takes a while to create. */
const WORTHWHILE_BYTES = 512;

/** Nothing for a short array, or for one that could change its length under the view. */
export function fastViewOf(bytes: Uint8Array): DataView | undefined {
  if (bytes.length < WORTHWHILE_BYTES) return undefined;
  const { buffer } = bytes;
  if ('resizable' in buffer ? buffer.resizable : buffer.growable) return undefined;
  return new DataView(buffer, bytes.byteOffset, bytes.length);
}
