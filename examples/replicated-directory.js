// A state machine of one's own: a directory of files, of which every member has a copy.

import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { link, mkdtemp, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BinaryReader, BinaryWriter } from 'latchwork';
import { AsyncBinaryReader } from 'latchwork/io';
import { RaftNode } from 'latchwork/raft';

/** Without `content`, it deletes the file. */
function commandOf(name, content) {
  const writer = new BinaryWriter().writeString(name).writeBoolean(content !== undefined);
  return writer.writeBytes(Buffer.from(content ?? '')).toBytes();
}

function parse(command) {
  const reader = new BinaryReader(command);
  const [name, hasContent] = [reader.readString(), reader.readBoolean()];
  // One case only, so that every file system sees the same files.
  if (!/^[a-z0-9][a-z0-9._-]{0,99}$/.test(name))
    throw new RangeError('That is not a plain file name');
  return { name, content: hasContent ? reader.readView(reader.remaining) : undefined };
}

class Directory {
  /** It owns `root`. The log rebuilds the files at each start, so they begin empty and need no sync. */
  constructor(root) {
    this.root = root;
    this.files = join(root, 'files');
    rmSync(root, { recursive: true, force: true });
    mkdirSync(this.files, { recursive: true });
  }

  /** What would make `apply` throw on every member must not get into the log. */
  validate(command) {
    parse(command);
  }

  async apply(command) {
    const { name, content } = parse(command);
    if (content === undefined) return rm(join(this.files, name), { force: true });
    // A file is replaced, never changed, so that a snapshot's link keeps the old content.
    await writeFile(join(this.root, 'draft'), content);
    return rename(join(this.root, 'draft'), join(this.files, name));
  }

  /** Commands wait only while the links are made. The files are read afterwards. */
  async snapshot() {
    const frozen = await mkdtemp(join(this.root, 'snapshot-'));
    const names = await readdir(this.files);
    for (const name of names) await link(join(this.files, name), join(frozen, name));
    return (async function* () {
      try {
        for (const name of names)
          yield new BinaryWriter()
            .writeFramedBytes(commandOf(name, await readFile(join(frozen, name))))
            .toBytes();
      } finally {
        await rm(frozen, { recursive: true, force: true });
      }
    })();
  }

  async restore(chunks) {
    for (const name of await readdir(this.files)) await rm(join(this.files, name));
    const reader = new AsyncBinaryReader(chunks);
    while (!(await reader.isAtEnd())) await this.apply(await reader.readFramedBytes());
    await reader.close();
  }
}

const folder = mkdtempSync(join(tmpdir(), 'latchwork-directory-'));
const nodes = [];

async function start(id) {
  const node = await RaftNode.start({
    id,
    directory: join(folder, id, 'log'),
    listen: '127.0.0.1:0',
    join: nodes[0] && [nodes[0].address],
    stateMachine: new Directory(join(folder, id, 'state')),
    // Tiny, so that the last member is sent a snapshot.
    snapshotBytes: 100,
  });
  nodes.push(node);
  return node;
}

try {
  await start('a');
  const client = (await start('b')).client();
  await client.call(commandOf('motd.txt', 'Welcome'));
  await client.call(commandOf('draft.txt', 'To be deleted'));
  await client.call(commandOf('draft.txt', undefined));
  await client.call(commandOf('../escape', 'No')).catch((error) => console.log(error.message));
  await start('c');

  for (const node of nodes) {
    await node.readIndex();
    const files = join(folder, node.id, 'state', 'files');
    const listing = readdirSync(files).map((name) => `${name}: ${readFileSync(join(files, name))}`);
    console.log(`${node.id} has ${listing}`);
  }
} finally {
  await Promise.all(nodes.map((node) => node.close()));
  rmSync(folder, { recursive: true });
}
