import { mixedLengthValues, randomBytes, sharedCopy, sizeName } from './inputs.js';

/** Copies through an ArrayBuffer, so that small arrays are laid out like large ones. */
export function offHeap(array) {
  return new array.constructor(array.slice().buffer);
}

/**
 * The inputs that the sweeps over sizes share. `values` has a value for every 4 bytes, and
 * `encoded` is their LEB128 form.
 */
export function inputsOf(size, encodeLeb128) {
  const values = offHeap(mixedLengthValues(size / 4));
  return {
    size,
    bytes: offHeap(randomBytes(size)),
    other: offHeap(randomBytes(size)),
    shared: sharedCopy(randomBytes(size)),
    values,
    into: offHeap(new Uint32Array(values.length)),
    encoded: offHeap(encodeLeb128(values)),
    counters: new Int32Array(new SharedArrayBuffer(size)),
    deltas: offHeap(new Int32Array(size / 4).fill(1)),
  };
}

/** A case that repeats `call`, so that the cost of timing it does not count. */
export function sweepCase(title, size, contendersOf, extra) {
  const operations = Math.ceil(4096 / size) | 1;
  const repeat = (call) => () => {
    let result;
    for (let turn = 0; turn < operations; turn++) result = call();
    return result;
  };
  return {
    ...extra,
    name: `${title}, ${sizeName(size)}`,
    operations,
    prepare: () =>
      Object.fromEntries(
        Object.entries(contendersOf()).map(([name, call]) => [name, repeat(call)]),
      ),
  };
}
