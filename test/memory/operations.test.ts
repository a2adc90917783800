import fc from 'fast-check';
import { clearBytes, compareBytes, copyBytes, equalBytes, swapBytes } from 'latchwork/memory';
import { expect, test } from 'vitest';
import { anyLength, anyView, detached, noise, placed, placement } from '../support/bytes.js';

const whole = (view) => Buffer.from(new Uint8Array(view.buffer));

test('compareBytes orders by the first difference, then by length', () => {
  fc.assert(
    fc.property(anyView, fc.nat(), fc.nat(255), (left, position, byte) => {
      const right = left.slice();
      const at = position % (left.length + 1);
      right[at] = byte;
      const order = at === left.length ? 0 : Math.sign(left[at] - byte);
      expect(compareBytes(left, right)).toBe(order);
      expect(equalBytes(left, right)).toBe(order === 0);
      expect(compareBytes(left.subarray(0, at), left)).toBe(at === left.length ? 0 : -1);
    }),
  );
});

test('copyBytes is right for any overlap, and touches nothing else', () => {
  const length = fc.oneof(anyLength, fc.integer({ min: 16_000, max: 40_000 }));
  const offset = fc.oneof(fc.nat(100), fc.nat(50_000));
  const initial = noise(90_000);
  fc.assert(
    fc.property(length, offset, offset, placement, (size, from, to, where) => {
      const memory = placed(initial, ...where);
      copyBytes(memory.subarray(from, from + size), memory.subarray(to));
      return Buffer.from(initial)
        .copyWithin(to, from, from + size)
        .equals(memory);
    }),
  );
});

test.each([100, 20_000])(
  'copyBytes sees %i bytes overlap through two handles on one shared buffer',
  (size) => {
    const memory = placed(noise(size + 3), 0, true);
    const alias = new Uint8Array(structuredClone(memory.buffer), 3);
    copyBytes(memory.subarray(0, size), alias);
    expect(Buffer.from(noise(size)).equals(memory.subarray(3))).toBe(true);
  },
);

test('clearBytes zeroes exactly the view', () => {
  fc.assert(
    fc.property(anyView, (bytes) => {
      const expected = whole(bytes).fill(0, bytes.byteOffset, bytes.byteOffset + bytes.length);
      clearBytes(bytes);
      return expected.equals(whole(bytes));
    }),
  );
});

test('swapBytes exchanges exactly the views', () => {
  fc.assert(
    fc.property(anyLength, placement, placement, (length, here, there) => {
      const [first, second] = [noise(length, 1), noise(length, 2)];
      const [left, right] = [placed(first, ...here), placed(second, ...there)];
      swapBytes(left, right);
      return (
        whole(left).equals(whole(placed(second, ...here))) &&
        whole(right).equals(whole(placed(first, ...there)))
      );
    }),
  );
});

test('views of different types meet as bytes', () => {
  const target = new DataView(new ArrayBuffer(4));
  copyBytes(Int16Array.of(-1, -1), target);
  expect(equalBytes(target, Uint32Array.of(0xffffffff).buffer)).toBe(true);
});

test('a detached view is empty', () => {
  const view = new DataView(new ArrayBuffer(8));
  structuredClone(view.buffer, { transfer: [view.buffer] });
  clearBytes(view);
  clearBytes(detached());
  copyBytes(detached(), detached());
  expect(equalBytes(detached(), new Uint8Array(0))).toBe(true);
});

test('a wrong size or an overlapping swap changes nothing', () => {
  const bytes = noise(10);
  expect(() => copyBytes(noise(11, 2), bytes)).toThrow(RangeError);
  expect(() => swapBytes(bytes, noise(9))).toThrow(RangeError);
  expect(() => swapBytes(bytes.subarray(0, 6), bytes.subarray(4))).toThrow(/overlap/);
  expect(() => clearBytes('text')).toThrow(/^target must/);
  expect(bytes).toEqual(noise(10));
});
