import fc from 'fast-check';
import { compareBy, Range, RingQueue } from 'latchwork/collections';
import { describe, expect, test } from 'vitest';

describe('RingQueue', () => {
  test('behaves as an array does, while it wraps, grows and shrinks', () => {
    const run = fc.tuple(
      fc.constantFrom('push', 'unshift', 'insert', 'pop', 'shift', 'removeAt', 'set'),
      fc.nat(40),
      fc.nat(),
    );
    fc.assert(
      fc.property(fc.array(run, { maxLength: 30 }), (runs) => {
        const [queue, array] = [new RingQueue(), []];
        let item = 0;
        for (const [name, times, position] of runs) {
          for (let turn = 0; turn < times; turn++) {
            const index = position % (array.length + (name === 'insert' ? 1 : 0));
            item++;
            if (name === 'push' || name === 'unshift')
              for (const each of [queue, array]) each[name](item);
            else if (name === 'pop' || name === 'shift') expect(queue[name]()).toBe(array[name]());
            else if (Number.isNaN(index)) expect(() => queue[name](0, item)).toThrow(RangeError);
            else if (name === 'removeAt')
              expect(queue.removeAt(index)).toBe(array.splice(index, 1)[0]);
            else array.splice(index, name === 'set' ? 1 : 0, queue[name](index, item) ?? item);
          }
          expect([...queue]).toEqual(array);
          for (const index of [0, -1, times, -times]) expect(queue.at(index)).toBe(array.at(index));
        }
        queue.clear();
        expect([queue.length, queue.at(0)]).toEqual([0, undefined]);
      }),
    );
  });

  test('binarySearch finds the first match, or where it would go', () => {
    fc.assert(
      fc.property(fc.array(fc.nat(20), { maxLength: 40 }), fc.nat(21), (items, wanted) => {
        const sorted = items.toSorted((a, b) => a - b);
        const below = sorted.filter((item) => item < wanted).length;
        return (
          new RingQueue(sorted).binarySearch(wanted) === (sorted.includes(wanted) ? below : ~below)
        );
      }),
    );
  });
});

describe('Range', () => {
  test.each([
    [{}, [0, 2, 4]],
    [{ includesStart: false }, [2, 4]],
    [{ includesEnd: false }, [0, 2]],
  ])('with %j it holds %j', (options, values) => {
    const range = new Range(0, 4, options);
    expect([...range.step(2)]).toEqual(values);
    expect([...range.stepBack(2)]).toEqual(values.toReversed());
    expect([-1, 0, 2, 4, 5, NaN].filter((value) => range.contains(value))).toEqual(values);
  });

  test('steps through bigints, dates, fractions and types of your own', () => {
    expect([...new Range(1n, 4n).step(2n)]).toEqual([1n, 3n]);
    expect([...new Range(new Date(0), new Date(10)).stepBack(6)].map(Number)).toEqual([10, 4]);
    expect([...new Range(0, 1).step(0.1)].at(-1)).toBe(1);
    const compare = compareBy((text) => text.length);
    expect([...new Range('z', 'aaa', { compare }).step((text) => `${text}z`)]).toEqual([
      'z',
      'zz',
      'zzz',
    ]);
  });

  test('holds nothing that it cannot compare, and keeps its dates to itself', () => {
    expect(['abc', {}, null].filter((value) => new Range(0, 10).contains(value))).toEqual([]);
    expect(() => new Range('a', 5)).toThrow(RangeError);
    const start = new Date(0);
    const range = new Range(start, new Date(4));
    for (const date of [start, range.start, ...range.step(2)]) date.setTime(-100);
    expect([...range.step(2)].map(Number)).toEqual([0, 2, 4]);
  });

  test('refuses reversed ends, a step that does not advance, and change', () => {
    expect(() => new Range(1, 0)).toThrow(RangeError);
    expect(() => new Range(NaN, 0)).toThrow(RangeError);
    for (const step of [0, -1, NaN, (value) => value])
      expect(() => [...new Range(0, 1).step(step)]).toThrow(RangeError);
    expect(() => [...new Range('a', 'b').step(1)]).toThrow(TypeError);
    expect(Reflect.set(new Range(0, 1), 'end', 2)).toBe(false);
  });
});

test('compareBy refines and reverses, and puts missing keys first', () => {
  const rows = [
    [2, 'a'],
    [1, 'b'],
    [undefined, 'c'],
    [1, 'a'],
    [NaN, 'd'],
  ];
  const byFirst = compareBy((row) => row[0]);
  const names = (comparer) => rows.toSorted(comparer).map((row) => row.join(''));
  expect(names(byFirst.thenBy((row) => row[1]))).toEqual(['c', 'NaNd', '1a', '1b', '2a']);
  expect(names(byFirst.reverse().thenBy((row) => row[1]))).toEqual(['2a', '1a', '1b', 'c', 'NaNd']);
  expect(names(byFirst.thenBy((row) => row[1]).reverse())).toEqual(['2a', '1b', '1a', 'NaNd', 'c']);
});
