import { expect, test } from 'vitest';
import { command, outputOf, tableOf, without } from '../support/cores.js';

const appendsTo = (id, messages) =>
  messages.filter(({ to, type }) => to === id && type === 'append');

test('a leader that hears from no quorum steps down', () => {
  const { a, tick, elect } = tableOf('abc', 'de');
  elect('a');
  tick('a', 19, without('bc'));
  expect(a.leader).toBeDefined();
  tick('a', 1, without('bc'));
  expect([a.leader, a.term]).toEqual([undefined, 1]);
});

test('proposals of one step share a message, and later ones do not wait for its reply', () => {
  const { a, elect } = tableOf('abc');
  elect('a');
  const sizes = [3, 2].flatMap((count) => {
    for (let left = count; left > 0; left--) a.leader.append(command('x'));
    return appendsTo('b', outputOf(a)).map(({ entries }) => entries.length);
  });
  expect(sizes).toEqual([3, 2]);
});

test.each([
  ['appends', 1, 300, 256],
  ['bytes', 2 ** 20, 30, 9],
])('a follower that does not reply is sent only so many %s', (_what, size, count, sent) => {
  const { a, b, settle, tick, elect } = tableOf('abc');
  elect('a');
  const held = Array.from({ length: count }, () => {
    a.leader.append(command('x'.repeat(size)));
    return settle(without('b'));
  });
  expect(appendsTo('b', held.flat())).toHaveLength(sent);
  tick('a', 4);
  expect(b.log.commitIndex).toBe(a.log.lastIndex);
});

test('a quorum for an earlier term’s entry does not commit it', () => {
  const { a, settle, tick, elect } = tableOf('abc');
  elect('a');
  const old = a.leader.append(command('x'));
  settle(({ type }) => type !== 'appendAccepted');
  tick('a', 20, () => false);
  elect('a', ({ type }) => type !== 'append');
  for (const from of 'bc') a.step(from, { type: 'appendAccepted', term: a.term, index: old });
  expect(a.log.commitIndex).toBe(old - 1);
});

test('a long divergent tail is found in one rejection', () => {
  const { a, b, settle, tick, elect } = tableOf('abc');
  elect('a');
  for (let left = 500; left > 0; left--) a.leader.append(command('lost'));
  settle(() => false);
  elect('b', without('a'), 'c');
  for (let left = 500; left > 0; left--) b.leader.append(command('kept'));
  settle(without('a'));
  let rejections = 0;
  tick('b', 6, ({ type }) => type !== 'appendRejected' || ++rejections);
  expect([rejections, a.log.lastIndex, a.log.lastTerm]).toEqual([1, b.log.lastIndex, 2]);
});
