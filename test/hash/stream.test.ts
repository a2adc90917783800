import { createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { Crc32c, crc32c, Fnv1a64, fnv1a64, hashFile, hashStream } from 'latchwork/hash';
import { expect, test, vi } from 'vitest';
import { noise } from '../support/bytes.js';
import { temporaryFolder } from '../support/folders.js';

test('a file, a Node stream and a web stream hash like their bytes', async () => {
  const bytes = noise(2_500_000);
  const file = join(temporaryFolder(), 'data');
  writeFileSync(file, bytes);
  expect(await hashFile(file, new Fnv1a64())).toBe(fnv1a64(bytes));
  expect(await hashStream(createReadStream(file), new Crc32c())).toBe(crc32c(bytes));
  expect(await hashStream(new Blob([bytes]).stream(), new Crc32c())).toBe(crc32c(bytes));
});

test("a missing file rejects with Node's error", async () => {
  const missing = join(temporaryFolder(), 'missing');
  await expect(hashFile(missing, new Crc32c())).rejects.toMatchObject({ code: 'ENOENT' });
});

test('an abort stops the work and closes the source', async () => {
  const controller = new AbortController();
  let closed = false;
  function* source() {
    try {
      yield 'first';
      controller.abort('enough');
      yield 'second';
    } finally {
      closed = true;
    }
  }
  await expect(hashStream(source(), new Crc32c(), controller)).rejects.toBe('enough');
  expect(closed).toBe(true);
});

test('a function in place of a hasher is named', async () => {
  await expect(hashStream([], crc32c)).rejects.toThrow(/^hasher must/);
});

test.each(['before', 'during'])(
  'an abort %s the work closes a stream that has stalled',
  async (when) => {
    const signal = when === 'before' ? AbortSignal.abort() : AbortSignal.timeout(10);
    const cancel = vi.fn();
    const sources = [new PassThrough(), new ReadableStream({ cancel })];
    const outcomes = await Promise.allSettled(
      sources.map((source) => hashStream(source, new Crc32c(), { signal })),
    );
    expect(outcomes.map(({ reason }) => reason)).toEqual([signal.reason, signal.reason]);
    expect(sources[0].destroyed).toBe(true);
    expect(cancel).toHaveBeenCalledOnce();
  },
);

test('a timeout ends a stalled stream, and one that is always ready', async () => {
  const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: 'more' }) }) };
  await expect(hashStream(endless, new Crc32c(), { timeout: 5 })).rejects.toMatchObject({
    code: 'ERR_TIMEOUT',
  });
  const stalled = new PassThrough();
  await expect(hashStream(stalled, new Crc32c(), { timeout: 5 })).rejects.toMatchObject({
    code: 'ERR_TIMEOUT',
  });
  expect(stalled.destroyed).toBe(true);
});
