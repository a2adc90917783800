// FNV-1a as a program would write it by hand, which is faster than the packages that offer it.

export function fnv1a32Loop(bytes, start, end) {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
  return hash >>> 0;
}

/** V8 keeps a bigint in a register while every step is cut to 64 bits. */
export function fnv1a64Loop(bytes) {
  let hash = 0xcbf29ce484222325n;
  for (let at = 0; at < bytes.length; at++) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(bytes[at])) * 0x100000001b3n);
  }
  return hash;
}
