import { Mutex, ReaderWriterLock, SharedMemory } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { child } from '../../support/actors.js';
import { hasEarlierCommit } from '../../support/earlier-sync.js';
import { temporaryFolder } from '../../support/folders.js';
import { isNative, isPending } from '../../support/reaches.js';
import { readInSpreadSlot } from '../../support/spread-reader.js';

const VERSIONS = [
  { name: '0.1.0', file: 'released-addon.js', loader: 'importReleasedSync', isBuildable: true },
  {
    name: 'c38c2a0',
    file: 'earlier-sync.js',
    loader: 'importEarlierSync',
    isBuildable: hasEarlierCommit(),
  },
];

/** Runs each function that it is sent, with the earlier version's objects. */
async function serve({ load, tell, hear }, { url, loader, folder, directory }) {
  const { Mutex, ReaderWriterLock, SharedMemory } = await (await load(url))[loader](folder);
  const objects = {
    mutex: Mutex.open('mutex', { directory }),
    lock: ReaderWriterLock.open('lock', { directory }),
    bytes: SharedMemory.open('count', 4, { directory }).bytes,
  };
  for (let result: unknown; ; ) {
    const source = hear();
    tell(result);
    result = await new Function(`return (${await source})`)()(objects);
  }
}

/** Counts with plain reads and writes, so any overlap loses an increment. */
async function count({ mutex, bytes }) {
  const counter = new Int32Array(bytes.buffer, bytes.byteOffset, 1);
  const add = async () => {
    const seen = counter[0];
    await null;
    counter[0] = seen + 1;
  };
  const task = async () => {
    for (let turn = 0; turn < 1000; turn++) await mutex.run(add);
  };
  await Promise.all(Array.from({ length: 50 }, task));
}

describe.runIf(isNative).each(VERSIONS)(
  'a process of version $name',
  ({ file, loader, isBuildable }) => {
    test.runIf(isBuildable).each(['earlier', 'present'])(
      'shares the locks that the %s version has created',
      { tags: ['released-version'] },
      async (creator) => {
        const directory = temporaryFolder();
        const open = () => ({
          mutex: Mutex.open('mutex', { directory }),
          lock: ReaderWriterLock.open('lock', { directory }),
          bytes: SharedMemory.open('count', 4, { directory }).bytes,
        });
        if (creator === 'present') open();
        const url = new URL(`../../support/${file}`, import.meta.url).href;
        const earlier = child(serve, { url, loader, folder: temporaryFolder(), directory });
        await earlier.next();
        const ask = (run) => {
          earlier.send(String(run));
          return earlier.next();
        };
        const { mutex, lock, bytes } = open();

        const gate = mutex.acquireSync();
        const counted = Promise.all([ask(count), count({ mutex, bytes })]);
        expect(await isPending(counted)).toBe(true);
        gate.release();
        await counted;
        expect(new Int32Array(bytes.buffer, bytes.byteOffset, 1)[0]).toBe(100_000);

        lock.read.runSync(() => {});
        await lock.read.run(() => ask(({ lock }) => lock.read.runSync(() => {})));
        const reading = readInSpreadSlot(lock);
        expect(await ask(({ lock }) => lock.write.tryAcquire() === undefined)).toBe(true);
        const written = ask(({ lock }) => lock.write.runSync(() => 'written'));
        expect(await isPending(written)).toBe(true);
        reading.release();
        expect(await written).toBe('written');

        await ask(({ lock, mutex }) => void [lock.read.acquireSync(), mutex.acquireSync()]);
        expect([lock.write.tryAcquire(), mutex.tryAcquire()]).toEqual([undefined, undefined]);
        const waits = [lock.write, mutex].map((each) => each.run((guard) => guard.abandoned));
        await earlier.kill();
        expect(await Promise.all(waits)).toEqual([false, true]);
      },
    );
  },
);
