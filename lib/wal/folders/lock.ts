// An owner listens on a Unix socket of its own in the folder, and then tries everybody else's. The
// kernel accepts for a paused owner and refuses for a dead one, in any container and with no addon.
// Of two rivals at least one finds the other, because each listens before it looks.

import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { open, readdir, realpath, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { setTimeout as pause } from 'node:timers/promises';
import { LatchworkError } from '../../core/errors.js';
import { codeOf } from '../../io/system-errors.js';

type Unlock = () => Promise<void>;

const SOCKET = /^owner-[0-9a-f]{16}\.sock$/;
/** Rivals that come together may all step back. */
const TRIES = 5;
/** A longer address would be cut short in silence. */
const MAX_ADDRESS_BYTES = 103;

/** Anybody who can reach the folder may connect, or could not tell another user's dead socket. */
async function listen(path: string): Promise<Unlock> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path, exclusive: true, writableAll: true }), 'listening');
  server.on('error', () => {});
  return async () => void (await once(server.close(), 'close'));
}

async function isAlive(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT'].includes(codeOf(error));
  } finally {
    socket.destroy();
  }
}

async function tryLock(base: string): Promise<Unlock | undefined> {
  const own = `owner-${randomBytes(8).toString('hex')}.sock`;
  if (Buffer.byteLength(`${base}/${own}`) > MAX_ADDRESS_BYTES)
    throw new LatchworkError('ERR_LIMIT', `${base} is too long a path on this platform`);
  const unlock = await listen(`${base}/${own}`);
  let isOwner = false;
  try {
    for (const name of await readdir(base)) {
      if (name === own || !SOCKET.test(name)) continue;
      if (await isAlive(`${base}/${name}`)) return undefined;
      await rm(`${base}/${name}`, { force: true });
    }
    // A rival may have taken it for dead between its creation and its listening.
    isOwner = (await readdir(base)).includes(own);
    return isOwner ? unlock : undefined;
  } finally {
    if (!isOwner) await unlock();
  }
}

/** Rejects with `ERR_LOCKED` while another has the folder. */
export async function lockFolder(path: string): Promise<Unlock> {
  const locked = new LatchworkError('ERR_LOCKED', `The log in ${path} is already open`);
  if (process.platform === 'win32') {
    const id = createHash('sha256')
      .update(await realpath(path))
      .digest('hex');
    return listen(`\\\\.\\pipe\\latchwork-${id}`).catch((error) => {
      throw error.code === 'EADDRINUSE' ? locked : error;
    });
  }
  const handle = await open(path, 'r');
  const base = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : path;
  try {
    for (let tries = 0; tries < TRIES; tries++) {
      const unlock = await tryLock(base);
      if (unlock) return () => unlock().finally(() => handle.close());
      await pause(Math.random() * 40);
    }
    throw locked;
  } catch (error) {
    await handle.close();
    if (error instanceof Error) error.message = error.message.replace(base, () => path);
    throw error;
  }
}
