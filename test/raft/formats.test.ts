import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { KvClient, KvStore } from 'latchwork/kv';
import { MemoryTransport } from 'latchwork/net';
import { WriteAheadLog } from 'latchwork/wal';
import { expect, test } from 'vitest';
import { root, temporaryFolder } from '../support/folders.js';
import { failureOf, startNode } from '../support/nodes.js';

function copyOfFixture() {
  const directory = temporaryFolder();
  cpSync(join(root, 'test/fixtures/raft-format-1'), directory, { recursive: true });
  return directory;
}

const start = (directory, more?) =>
  startNode({
    id: 'a',
    directory,
    transport: new MemoryTransport(),
    stateMachine: new KvStore(),
    ...more,
  });

test('a folder of format 1 opens with its keys, history, clients, members and witness', async () => {
  const node = await start(copyOfFixture());
  const kv = new KvClient(node.client());
  const entries = [];
  for await (const { key, value, revision } of kv.scan())
    entries.push(`${revision} ${key} ${Buffer.from(value).toString('hex')}`);
  expect(entries).toEqual([
    '6 in the log 00ff',
    '1 in the snapshot d18f',
    '9 n 2d32',
    '13 on the witness 77',
    '12 proposed 70',
    '8 r 72',
    '11 third 33',
  ]);
  expect((await kv.watch('deleted', { after: 2 }).next()).value).toEqual({
    key: 'deleted',
    revision: 3,
  });
  expect(node.status()).toMatchObject({ cluster: 'ee38cd24f0830229', term: 2, clients: 2 });
  expect(node.replica.core.log.membership.removed).toEqual(['gone']);
  expect([...node.replica.applier.sessions.recall({ client: 10, sequence: 1 }, 0).result]).toEqual([
    2, 7,
  ]);
});

test.each(['.', 'witness'])('a later format in %s is refused', async (folder) => {
  const directory = copyOfFixture();
  const log = await WriteAheadLog.open(join(directory, folder));
  await log.setMetadata(log.metadata.with(4, 2));
  await log.close();
  expect(await failureOf(start(directory))).toMatchObject({ code: 'ERR_INCOMPATIBLE' });
});
