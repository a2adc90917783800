// Starts three servers, writes, kills the leader, and reads back. Run it with: npm run example:cluster

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as pause } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { KvClient } from 'latchwork/kv';
import { RaftClient } from 'latchwork/raft';

const latchwork = fileURLToPath(new URL('cli/main.js', import.meta.resolve('latchwork')));
const folder = mkdtempSync(join(tmpdir(), 'latchwork-cluster-'));
const servers = new Map();

/** Resolves with the address that it has chosen. */
async function serve(id, ...flags) {
  const words = [
    'serve',
    '--id',
    id,
    '--dir',
    join(folder, id),
    '--listen',
    '127.0.0.1:0',
    ...flags,
  ];
  const server = spawn(process.execPath, [latchwork, ...words]);
  servers.set(id, server);
  const [line] = await once(createInterface(server.stderr), 'line');
  const [, address] = /listening on (\S+),/.exec(line) ?? [];
  if (address === undefined) throw new Error(line);
  return address;
}

async function kill(id) {
  const server = servers.get(id);
  if (server.kill('SIGKILL')) await once(server, 'exit');
}

try {
  const first = await serve('a');
  const addresses = [first, await serve('b', '--join', first), await serve('c', '--join', first)];
  const operator = await RaftClient.connect(addresses);
  // A newcomer gets its vote once it has caught up.
  while ((await operator.status()).members.some(({ role }) => role !== 'voter')) await pause(50);
  console.log('Three servers are running');

  const kv = await KvClient.connect(addresses);
  await kv.put('greeting', 'hello');
  console.log(`Wrote a greeting, and counted to ${await kv.increment('visits')}`);

  const { leader } = await operator.status();
  await kill(leader);
  console.log('Killed the leader');

  const greeting = Buffer.from(await kv.get('greeting'));
  console.log(`Read back "${greeting}", and counted to ${await kv.increment('visits')}`);
  await Promise.all([kv.close(), operator.close()]);
} finally {
  await Promise.all([...servers.keys()].map(kill));
  rmSync(folder, { recursive: true });
}
