import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';

export const [KEY, NEXT_KEY] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)];

export const entriesOf = (term, ...texts) =>
  texts.map((text) => ({ term, data: Buffer.from(text) }));

export const arrayOf = (items) => Readable.from(items).toArray();

export async function textsOf(entries) {
  return (await arrayOf(entries)).map(
    ({ index, term, data }) => `${index} ${term} ${Buffer.from(data)}`,
  );
}

/** All that a log holds. */
export async function contentOf(log) {
  const { firstIndex, lastIndex, commitIndex, snapshot, metadata } = log;
  return {
    firstIndex,
    lastIndex,
    commitIndex,
    metadata: String(Buffer.from(metadata)),
    snapshot: snapshot && { ...snapshot, text: String(await buffer(log.readSnapshot())) },
    entries: await textsOf(log.read(firstIndex)),
  };
}

/** Uses every feature of the format. */
export async function fillLog(log) {
  await log.append(entriesOf(1, 'one', 'two'));
  await log.append(entriesOf(1, 'three', 'dropped'));
  await log.drop(4);
  await log.append(entriesOf(2 ** 40, 'я🦄', ''));
  await log.commit(4);
  await log.setMetadata(Buffer.from('vote'));
  await log.saveSnapshot(2, [Buffer.from('sta'), Buffer.from('te')]);
  await log.compact(1);
  await log.append(entriesOf(2 ** 40, 'last'));
}

export const FILLED = {
  firstIndex: 2,
  lastIndex: 6,
  commitIndex: 4,
  metadata: 'vote',
  snapshot: { index: 2, term: 1, size: 5, text: 'state' },
  entries: ['2 1 two', '3 1 three', `4 ${2 ** 40} я🦄`, `5 ${2 ** 40} `, `6 ${2 ** 40} last`],
};
