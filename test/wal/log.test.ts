import { readdirSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { WriteAheadLog } from 'latchwork/wal';
import { describe, expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import {
  arrayOf,
  contentOf,
  entriesOf,
  FILLED,
  fillLog,
  KEY,
  NEXT_KEY,
  textsOf,
} from '../support/logs.js';
import { isPending } from '../support/reaches.js';

const codeOf = (promise) =>
  promise.then(
    () => 'resolved',
    (error) => error.code ?? error.name,
  );

describe.each([
  ['on disk', (options) => WriteAheadLog.open(temporaryFolder(), options)],
  ['encrypted', (options) => WriteAheadLog.open(temporaryFolder(), { ...options, key: KEY })],
  ['in memory', (options) => WriteAheadLog.inMemory(options)],
])('a log %s', (_name, create) => {
  async function open(options?) {
    const log = await create(options);
    onTestFinished(() => log.close());
    return log;
  }

  test('takes writes in the order of their calls, and copies them at once', async () => {
    const log = await open();
    const reused = entriesOf(1, 'a', 'b');
    const writes = [
      log.append(reused),
      log.commit(1),
      log.commit(3).catch((error) => error.name),
      log.drop(2),
      log.append(entriesOf(2, 'c')),
      log.append([]),
    ];
    reused[0].data.fill(0);
    expect(log.lastIndex).toBe(0);
    expect(await Promise.all(writes)).toEqual([2, undefined, 'RangeError', undefined, 2, 2]);
    expect(await textsOf(log.read(1, 99))).toEqual(['1 1 a', '2 2 c']);
    expect([await textsOf(log.read(3)), await codeOf(log.drop(1))]).toEqual([[], 'ERR_COMMITTED']);
  });

  test('reads any range among blocks of any size', async () => {
    const log = await open({ segmentBytes: 700_000 });
    const sizes = fc.sample(
      fc.array(fc.constantFrom(0, 9, 300, 300, 40_000), { maxLength: 6 }),
      120,
    );
    const all = [];
    for (const lengths of sizes) {
      const entries = lengths.map((length, at) => ({
        term: all.length + at,
        data: new Uint8Array(length).fill(at),
      }));
      all.push(...entries);
      await log.append(entries);
    }
    const brief = ({ term, data }) => [term, data.length, data.at(-1)];
    for (let from = 1; from <= all.length; from++) {
      const to = from + (from % 50 ? from % 3 : 100);
      expect((await arrayOf(log.read(from, to))).map(brief)).toEqual(
        all.slice(from - 1, to).map(brief),
      );
    }
  });

  test('wakes those who wait for a commit, and ends the rest when it closes', async () => {
    const log = await open();
    const [second, never] = [log.waitForCommit(2), codeOf(log.waitForCommit(3))];
    await log.commit((await log.append(entriesOf(1, 'a', 'b'))) - 1);
    expect([await isPending(second), await codeOf(log.waitForCommit(2, { timeout: 1 }))]).toEqual([
      true,
      'ERR_TIMEOUT',
    ]);
    const last = log.commit(2);
    await log.close();
    await Promise.all([last, second]);
    expect([await never, await codeOf(log.append([]))]).toEqual(['ERR_DISPOSED', 'ERR_DISPOSED']);
  });

  test('points to the snapshot for what was compacted, and compacts no further', async () => {
    const log = await open();
    await fillLog(log);
    expect(await contentOf(log)).toEqual(FILLED);
    await expect(arrayOf(log.read(1))).rejects.toMatchObject({
      code: 'ERR_COMPACTED',
      snapshot: { index: 2 },
    });
    for (const refused of [
      () => log.compact(3),
      () => log.saveSnapshot(5, []),
      () => log.saveSnapshot(1, []),
      () => log.installSnapshot({ index: 3, term: 9 }, []),
    ])
      expect(await codeOf(refused())).toBe('RangeError');
  });

  test('keeps its entries for a snapshot that matches, and otherwise starts after it', async () => {
    const log = await open();
    await log.append(entriesOf(1, 'a', 'b', 'c'));
    await log.installSnapshot({ index: 1, term: 1 }, []);
    expect([log.firstIndex, log.commitIndex, log.lastIndex]).toEqual([1, 1, 3]);
    await log.installSnapshot({ index: 2, term: 5 }, []);
    expect([log.firstIndex, log.commitIndex, log.lastIndex]).toEqual([3, 2, 2]);
    await log.installSnapshot({ index: 100, term: 6 }, []);
    expect(await log.append(entriesOf(6, 'next'))).toBe(101);
  });

  test('goes on beside a slow snapshot, whose failure or abandonment changes nothing', async () => {
    const log = await open();
    await fillLog(log);
    const [broken, stalled] = [new PassThrough(), new PassThrough()];
    const saves = [codeOf(log.saveSnapshot(4, broken)), codeOf(log.saveSnapshot(4, stalled))];
    broken.write('part');
    await log.append(entriesOf(3, 'more'));
    broken.destroy(new Error('broken'));
    expect([await saves[0], (await contentOf(log)).snapshot]).toEqual(['Error', FILLED.snapshot]);
    await log.close();
    expect(await saves[1]).toBe('ERR_DISPOSED');
  });

  test('refuses bad input, and goes on', async () => {
    const log = await open();
    const big = { data: new Uint8Array(2 ** 24) };
    const good = entriesOf(1, 'a')[0];
    for (const entries of [
      good,
      [good, null],
      [good, { data: 'text' }],
      [good, { ...good, term: -1 }],
    ])
      await expect(log.append(entries)).rejects.toThrow(/entr/);
    for (const call of [
      log.append([{ data: new Uint8Array(2 ** 24 + 1) }]),
      log.append(Array(4).fill(big)),
      log.setMetadata(big.data),
    ].map(codeOf))
      expect(await call).toBe('ERR_LIMIT');
    await expect(arrayOf(log.read(0))).rejects.toThrow(/^from must/);
    await expect(log.rotateKey('secret')).rejects.toThrow(/^key must(?!.*secret)/);
    expect(await log.append([big])).toBe(1);
  });
});

test('pending appends are bounded', async () => {
  const log = await WriteAheadLog.inMemory();
  const big = [{ data: new Uint8Array(2 ** 24) }];
  const outcomes = await Promise.all(Array.from({ length: 16 }, () => codeOf(log.append(big))));
  expect(outcomes).toEqual([...Array(15).fill('resolved'), 'ERR_LIMIT']);
  expect(await log.append([{ data: new Uint8Array(1) }])).toBe(16);
  await log.close();
});

test('a read and a backup keep their view through a drop, a compaction and a rotation', async () => {
  const [folder, restored] = [temporaryFolder(), temporaryFolder()];
  const log = await WriteAheadLog.open(folder, { key: KEY, segmentBytes: 1024 });
  for (const letter of 'abcd') await log.append(entriesOf(1, letter.repeat(300_000)));
  const before = await contentOf(log);
  const [reading, backup] = [log.read(1), log.backup()];
  await reading.next();
  const { value: head } = await backup.next();
  await log.commit(3);
  await Promise.all([log.rotateKey(NEXT_KEY), log.drop(4), log.append(entriesOf(2, 'new'))]);
  await log.saveSnapshot(3, []);
  await log.compact();
  expect(await textsOf(reading)).toEqual(before.entries.slice(1));
  await WriteAheadLog.restore([head, await buffer(backup)], restored);
  await log.close();
  expect(
    readdirSync(folder)
      .map((name) => name.split('.').at(-1))
      .sort(),
  ).toEqual(['manifest', 'segment', 'snapshot']);

  const copy = await WriteAheadLog.open(restored, { key: KEY });
  expect(await contentOf(copy)).toEqual(before);
  await copy.close();
  const reopened = await WriteAheadLog.open(folder, { key: NEXT_KEY });
  expect(await textsOf(reopened.read(4))).toEqual(['4 2 new']);
  await reopened.close();
});
