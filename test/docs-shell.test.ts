// The docs' shell samples that use a server or a lock, on ports and in folders of their own.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { root, temporaryFolder } from './support/folders.js';
import { isNative } from './support/reaches.js';
import { CLI, freePorts, startNats } from './support/servers.js';

function sampleOf(page, place) {
  const samples = readFileSync(join(root, 'docs', page), 'utf8').matchAll(/```sh\n(.*?)```/gs);
  return [...samples][place][1];
}

/** Resolves with what the script has printed, if all its commands succeed. Its servers end with it. */
async function run(script) {
  const cwd = temporaryFolder();
  const ports = await freePorts(3);
  const command = `#!/bin/bash
    if [[ $1 == serve && $* != *--peers* && $* != *--nats* ]]; then set -- "$@" --listen $LATCHWORK_ENDPOINTS; fi
    exec "$NODE" "$CLI" "$@"`;
  writeFileSync(join(cwd, 'latchwork'), command, { mode: 0o755 });
  const local = script
    .replaceAll('npx latchwork', 'latchwork')
    .replace(/127\.0\.0\.1:700([123])/g, (_, number) => `127.0.0.1:${ports[number - 1]}`);
  const env = {
    ...process.env,
    PATH: `${cwd}:${process.env.PATH}`,
    NODE: process.execPath,
    CLI,
    LATCHWORK_ENDPOINTS: `127.0.0.1:${ports[0]}`,
  };
  const ending = `trap 'kill -KILL $(jobs -p) 2>/dev/null || true' EXIT`;
  const shell = spawn('bash', ['-ec', `${ending}\n${local}`], { cwd, env });
  onTestFinished(() => void shell.kill());
  const [stdout, stderr, [status]] = await Promise.all([
    text(shell.stdout),
    text(shell.stderr),
    once(shell, 'exit'),
  ]);
  expect(status, stderr).toBe(0);
  return stdout;
}

describe.runIf(isNative)('the sample', { tags: ['posix-shell', 'bash'] }, () => {
  test('of a single server gives back what was put', async () => {
    expect(await run(sampleOf('kv.md', 0))).toBe('50');
  });

  test('of three servers has a leader', async () => {
    expect(await run(sampleOf('kv.md', 1))).toContain('leader');
  });

  test('of forcing a new cluster keeps the keys, in place and from the backup', async () => {
    const before = 'latchwork serve --id a & latchwork kv put key kept; kill $!; wait $!';
    const [inPlace, restored] = [1, 2].map(
      (place) => `${sampleOf('clusters.md', place).trim()} &\nlatchwork kv get key`,
    );
    const script = `${before}\n${inPlace}\nkill $!; wait $!\n${restored}`;
    expect(await run(script)).toMatch(/kept.*kept$/s);
  });

  test('of operating is probed, backed up and restored', { tags: ['curl'] }, async () => {
    const running = sampleOf('operating.md', 0).replaceAll(':7080', ':7002');
    const restored = `${sampleOf('operating.md', 1).trim()} &\nlatchwork kv get greeting`;
    const script = `export no_proxy=127.0.0.1\n${running}kill $!; wait $!\n${restored}`;
    expect(await run(script)).toMatch(/^ok\n.*\nlatchwork_has_leader 1\n.*\nSaved .*hello$/s);
  });

  test('of TLS makes certificates that work', { tags: ['openssl'] }, async () => {
    const get = 'latchwork kv get greeting --tls-ca ca.pem --tls-cert a.pem --tls-key a.key';
    expect(await run(sampleOf('transports.md', 0) + get)).toBe('hello');
  });

  test('of NATS is served', { tags: ['nats'] }, async () => {
    const server = await startNats();
    onTestFinished(server.stop);
    const get = 'latchwork kv get greeting --nats nats://127.0.0.1:4222 --endpoints a';
    const script = sampleOf('transports.md', 1) + get;
    expect(await run(script.replaceAll('nats://127.0.0.1:4222', server.url))).toBe('hello');
  });

  test('of a lock runs its command', async () => {
    const before = `printf '#!/bin/sh\\necho "$@"' >backup.sh; chmod +x backup.sh`;
    const sample = sampleOf('lock-command.md', 0).replace(/etcd:\S+/, './store');
    expect(await run(`${before}\n${sample}`)).toBe('--full\n');
  });
});
