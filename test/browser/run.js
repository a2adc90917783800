// Bundles AsyncMutex alone, checks its size, and runs it in Chromium from a page on loopback.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';

async function bundle(contents) {
  const stdin = { contents, resolveDir: process.cwd() };
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    write: false,
  });
  return outputFiles[0].text;
}

const modules = {
  '/mutex.js': await bundle("export { AsyncMutex } from 'latchwork/async'"),
  '/all.js': await bundle("export * from 'latchwork/async'; export * from 'latchwork/collections'"),
};
const size = Buffer.byteLength(modules['/mutex.js']);
assert.ok(size < 5000, `AsyncMutex bundles to ${size} bytes`);

const executablePath = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, 'chromium'))
  .find(existsSync);
assert.ok(executablePath, 'chromium is not on the PATH');

const server = createServer(({ url }, response) => {
  response.setHeader('content-type', url in modules ? 'text/javascript' : 'text/html');
  response.end(modules[url] ?? '<!doctype html><title>Latchwork</title>');
}).listen(0, '127.0.0.1');
await once(server, 'listening');

const browser = await chromium.launch({ executablePath, args: ['--disable-quic'] });
try {
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${server.address().port}/`);
  const log = await page.evaluate(async () => {
    const { AsyncMutex } = await import('/mutex.js');
    const { KeyedLock } = await import('/all.js');
    const mutex = new AsyncMutex();
    const events = [];
    const task = (id) =>
      mutex.run(async () => {
        events.push(`in ${id}`);
        await new Promise((resolve) => setTimeout(resolve, 20));
        events.push(`out ${id}`);
      });
    const controller = new AbortController();
    const tasks = [task(1), mutex.acquire({ timeout: 1 }), mutex.acquire(controller), task(2)];
    controller.abort();
    const reasons = (await Promise.allSettled(tasks)).flatMap(({ reason }) => reason?.name ?? []);
    return [...events, ...reasons, await new KeyedLock().run(['a', 'b'], () => 'keyed')];
  });
  assert.deepEqual(log, [
    'in 1',
    'out 1',
    'in 2',
    'out 2',
    'LatchworkError',
    'AbortError',
    'keyed',
  ]);
  console.log(`AsyncMutex is ${size} bytes, and ran in Chromium ${browser.version()}`);
} finally {
  await browser.close();
  server.close();
}
