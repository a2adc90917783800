/** LZMA's contexts use at most the low four bits of a position. */
const POSITION_PERIOD = 16;

/**
 * The recent output of an LZMA stream, which matches copy from, followed by room for more. It is one
 * piece of memory that grows with the output, so a size that a header only claims costs nothing.
 */
export class Dictionary {
  /** The greatest distance of a match. */
  readonly size: number;
  bytes: Uint8Array = new Uint8Array(0);
  /** The index in `bytes` of the next byte of output. */
  end = 0;
  /**
   * The index from which positions count. After old output has been dropped, it is zero or negative,
   * and is right only modulo `POSITION_PERIOD`.
   */
  start = 0;

  constructor(size: number) {
    this.size = size;
  }

  /** Puts all earlier output out of the reach of matches. */
  reset(): void {
    this.start = this.end;
  }

  /** Makes room for `length` more bytes. It may move or overwrite earlier output. */
  reserve(length: number): void {
    if (this.end + length <= this.bytes.length) return;
    const kept = Math.min(this.end, this.size);
    const dropped = this.end - kept;
    // With half as much again to spare, many short pieces move each byte only a few times.
    const capacity = kept + Math.max(length, kept >> 1);
    if (capacity <= this.bytes.length) this.bytes.copyWithin(0, dropped, this.end);
    else {
      const bytes = new Uint8Array(capacity);
      bytes.set(this.bytes.subarray(dropped, this.end));
      this.bytes = bytes;
    }
    const start = this.start - dropped;
    this.start = start >= 0 ? start : 0 - (-start % POSITION_PERIOD);
    this.end = kept;
  }

  append(bytes: Uint8Array): void {
    this.bytes.set(bytes, this.end);
    this.end += bytes.length;
  }
}
