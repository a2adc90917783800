/** Below this, a loop beats a call into Node or V8. */
const LOOP_BYTES = 24;
const SWAP_LOOP_BYTES = 128;
const SWAP_CHUNK_BYTES = 16 * 1024;

export function compare(left: Uint8Array, right: Uint8Array): number {
  const common = Math.min(left.length, right.length);
  if (common >= LOOP_BYTES) return Buffer.compare(left, right);
  for (let at = 0; at < common; at++) {
    if (left[at] !== right[at]) return left[at] < right[at] ? -1 : 1;
  }
  return Math.sign(left.length - right.length);
}

export function copy(source: Uint8Array, target: Uint8Array): void {
  // `set` throws for a detached array, which elsewhere counts as empty.
  if (source.length > 0) target.set(source);
}

export function clear(bytes: Uint8Array): void {
  if (bytes.length < LOOP_BYTES) {
    for (let at = 0; at < bytes.length; at++) bytes[at] = 0;
  } else {
    // Buffer's fill is memset even on shared memory, where a typed array's goes byte by byte.
    Buffer.prototype.fill.call(bytes, 0);
  }
}

let swapSpace: Uint8Array | undefined;

export function swap(left: Uint8Array, right: Uint8Array): void {
  if (left.length < SWAP_LOOP_BYTES) {
    for (let at = 0; at < left.length; at++) {
      const byte = left[at];
      left[at] = right[at];
      right[at] = byte;
    }
    return;
  }
  swapSpace ??= new Uint8Array(SWAP_CHUNK_BYTES);
  for (let at = 0; at < left.length; at += SWAP_CHUNK_BYTES) {
    const chunk = left.subarray(at, at + SWAP_CHUNK_BYTES);
    swapSpace.set(chunk);
    chunk.set(right.subarray(at, at + SWAP_CHUNK_BYTES));
    right.set(swapSpace.subarray(0, chunk.length), at);
  }
}
