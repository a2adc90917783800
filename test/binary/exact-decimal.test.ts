import fc from 'fast-check';
import { toExactDecimal } from 'latchwork/binary';
import { expect, test } from 'vitest';

test.each([
  [0.1, '0.1000000000000000055511151231257827021181583404541015625'],
  [-1.5, '-1.5'],
  [100, '100'],
  [1e23, '99999999999999991611392'],
  [0, '0'],
  [-0, '-0'],
  [-Infinity, '-Infinity'],
  [NaN, 'NaN'],
])('%s is exactly %s', (value, text) => {
  expect(toExactDecimal(value)).toBe(text);
});

test('the least double has all its 1,074 places', () => {
  expect(toExactDecimal(Number.MIN_VALUE)).toBe(
    `0.${(5n ** 1074n).toString().padStart(1074, '0')}`,
  );
});

test('every double reads back, and agrees with toFixed where that is exact', () => {
  fc.assert(fc.property(fc.double(), (value) => Object.is(Number(toExactDecimal(value)), value)));
  fc.assert(
    fc.property(fc.double({ min: 1e-9, max: 1e15, noNaN: true }), (value) => {
      expect(toExactDecimal(value)).toBe(value.toFixed(100).replace(/\.?0+$/, ''));
    }),
  );
});
