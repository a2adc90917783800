import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { FileLeaseStore, LeaseProvider } from 'latchwork/lease';
import { expect, onTestFinished, test } from 'vitest';
import { root, temporaryFolder } from '../support/folders.js';
import { node } from '../support/node.js';

const LOCK = ['dist/cli/main.js', 'lock', 'job'];
const lock = (store, ...words) => node([...LOCK, '--store', store, ...words]);

/** Resolves once the script has printed. `closed` waits for all that share its output to end. */
async function holding(store, shellScript) {
  const cli = spawn(
    process.execPath,
    [...LOCK, '--store', store, '--ttl', '3000', '--', 'sh', '-c', shellScript],
    { cwd: root },
  );
  onTestFinished(() => void cli.kill('SIGKILL'));
  const closed = once(cli, 'close').then(([code]) => code);
  await once(cli.stdout, 'data');
  return { cli, closed };
}

test('the command gets a rising token and its words as they are, and gives its exit code', () => {
  const store = temporaryFolder();
  const command = ['sh', '-c', 'echo "$LATCHWORK_FENCING_TOKEN $0 $1"; exit 7', '$HOME;', '--help'];
  expect(lock(store, '--', ...command)).toMatchObject({ status: 7, stdout: '1 $HOME; --help\n' });
  expect(lock(`file://${store}`, '--', ...command).stdout).toBe('3 $HOME; --help\n');
  expect(lock(store, '--', 'sh', '-c', 'kill -TERM $$').status).toBe(143);
  expect(lock(store, '--', join(store, 'missing')).status).toBe(127);
  expect(lock(store, '--', 'package.json/x').status).toBe(126);
  expect(lock(store, '--timeout', '0', '--', 'true').status).toBe(0);
});

test('the default store is in the state folder', () => {
  const env = { XDG_STATE_HOME: temporaryFolder(), LATCHWORK_STORE: '' };
  expect(node([...LOCK, '--', 'true'], { env }).status).toBe(0);
  expect(readdirSync(join(env.XDG_STATE_HOME, 'latchwork/leases'))).toHaveLength(1);
});

test('a rival does not run, and a signal reaches the command', async () => {
  const store = temporaryFolder();
  const { cli, closed } = await holding(
    store,
    'trap "exit 9" TERM; echo held; while :; do sleep 1; done',
  );
  expect(lock(store, '--timeout', '100', '--', 'echo', 'ran')).toMatchObject({
    status: 75,
    stdout: '',
  });
  cli.kill('SIGTSTP');
  cli.kill('SIGTERM');
  expect(await closed).toBe(9);
});

test('a lost lease stops the command and its children, even if they ignore SIGTERM', async () => {
  const store = temporaryFolder();
  const { closed } = await holding(store, 'trap "" TERM; sleep 100 & echo held; wait');
  await new LeaseProvider(new FileLeaseStore(store), 'job').forceRelease();
  expect(await closed).toBe(76);
});

test('the command does not outlive a killed latchwork', async () => {
  const { cli, closed } = await holding(temporaryFolder(), 'sleep 1; echo held; sleep 100');
  cli.kill('SIGKILL');
  expect(await closed).toBe(null);
});

test.each([
  [['true']],
  [['--']],
  [['--ttl', '5', '--', 'true']],
  [['--store', 'etcd:/host', '--', 'true']],
  [['--ttl', 'soon', '--', 'true']],
  [['--store', 'redis://x', '--', 'true']],
])('wrong usage %j exits with 2', (words) =>
  expect(lock(temporaryFolder(), ...words)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Usage'),
  }),
);

test('a timeout holds on a store that can be read but not written', async () => {
  const free = { header: {}, kvs: [{ mod_revision: '5', value: btoa('{"format":1}') }] };
  const fullEtcd = createServer((request, response) => {
    const isRead = request.resume().url.endsWith('range');
    response
      .writeHead(isRead ? 200 : 429)
      .end(JSON.stringify(isRead ? free : { code: 8, message: 'database space exceeded' }));
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void fullEtcd.close());
  await once(fullEtcd, 'listening');
  const store = `etcd://127.0.0.1:${fullEtcd.address().port}`;
  const cli = spawn(
    process.execPath,
    [...LOCK, '--store', store, '--timeout', '300', '--', 'true'],
    { cwd: root },
  );
  onTestFinished(() => void cli.kill('SIGKILL'));
  expect(await once(cli, 'exit')).toEqual([75, null]);
});
