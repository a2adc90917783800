import fc from 'fast-check';

export const fromHex = (text) => new Uint8Array(Buffer.from(text.replaceAll(' ', ''), 'hex'));

export const toHex = (bytes) =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(' ');

export function noise(length, seed = 1) {
  let state = seed;
  return Uint8Array.from({ length }, () => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return state >>> 24;
  });
}

/** A copy of `bytes` at `offset` in a larger buffer, between bytes that would pass for input. */
export function placed(bytes, offset, shared = false) {
  const buffer = new (shared ? SharedArrayBuffer : ArrayBuffer)(offset + bytes.length + 64);
  const view = new Uint8Array(buffer).fill(1).subarray(offset, offset + bytes.length);
  view.set(bytes);
  return view;
}

export const placement = fc.tuple(fc.nat(64), fc.boolean());

/** Lengths on both sides of every crossover, vector width and chunk size. */
export const anyLength = fc.oneof(
  fc.nat(300),
  fc.nat(20_000),
  fc.tuple(fc.nat(14), fc.integer({ min: -1, max: 1 })).map(([power, step]) => 2 ** power + step),
);

export const anyView = fc
  .tuple(anyLength, fc.integer(), placement)
  .map(([length, seed, where]) => placed(noise(length, seed), ...where));

export function detached(Type = Uint8Array) {
  const array = new Type(1024);
  structuredClone(array.buffer, { transfer: [array.buffer] });
  return array;
}

/** What `action` throws. */
export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown');
}
