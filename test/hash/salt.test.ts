import { fnv1a32, fnv1a64 } from 'latchwork/hash';
import { expect, test } from 'vitest';
import { child, thread } from '../support/actors.js';

const salted = ({ fnv1a32, fnv1a64 }) => [
  fnv1a32('key', { salted: true }),
  fnv1a64('key', { salted: true }),
];

test('salt is off by default', () => {
  expect(fnv1a64('key', {})).toBe(fnv1a64('key'));
  expect(fnv1a64('key', { salted: true })).not.toBe(fnv1a64('key'));
});

test.each(['native', 'fallback'])('a %s worker has the salt of its process', async (name) => {
  const inWorker = await thread(salted, undefined, { LATCHWORK_BACKEND: name }).result;
  expect(inWorker).toEqual(salted({ fnv1a32, fnv1a64 }));
});

test('another process has another salt', async () => {
  expect(await child(salted).result).not.toEqual(salted({ fnv1a32, fnv1a64 }));
});

test('a lack of descriptors fails the call, rather than give a thread a salt of its own', async () => {
  const starved = thread(({ fnv1a32 }) => {
    const fs = process.getBuiltinModule('node:fs');
    const { readFileSync } = fs;
    fs.readFileSync = () => {
      fs.readFileSync = readFileSync;
      throw Object.assign(new Error(), { code: 'EMFILE' });
    };
    try {
      return [fnv1a32('key', { salted: true })];
    } catch ({ code }) {
      return [code, fnv1a32('key', { salted: true })];
    }
  });
  expect(await starved.result).toEqual(['EMFILE', fnv1a32('key', { salted: true })]);
});
