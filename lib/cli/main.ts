#!/usr/bin/env node
import { messageOf } from '../core/errors.js';
import { UsageError } from './usage-error.js';

const USAGE = `Usage: latchwork <command>

  doctor
      Print the backend, its SIMD level and the reason for the choice.

  lock NAME [--store URL] [--ttl MS] [--timeout MS] -- COMMAND...
      Run a command under a lock, with its fencing token in LATCHWORK_FENCING_TOKEN.
      URL is a folder, etcd[s]://HOST:PORT,... or postgres://... The default is LATCHWORK_STORE,
      or a folder of this user's. Exits as the command did, with 75 if the lock was not acquired,
      or with 76 if it was lost.

  wal inspect|verify|repair FOLDER [--key-file FILE]...
  wal backup|restore FOLDER FILE [--key-file FILE]...
      Work on a write-ahead log that is not open. repair cuts it at its first lost entry, and
      keeps a copy. A FILE of - is the standard output or input.
`;

/** Each is imported when it is run, so that a failure to load is reported like any other error. */
const COMMANDS = new Map<string, (words: string[]) => Promise<number>>([
  ['doctor', async (words) => (await import('./doctor.js')).doctor(words)],
  ['lock', async (words) => (await import('./lock.js')).lock(words)],
  ['wal', async (words) => (await import('./wal.js')).wal(words)],
]);

/** What a command has left running, such as taking back a late write, gets this long to end. */
const EXIT_GRACE_MS = 5000;

async function main(words: string[]): Promise<number> {
  const own = words.includes('--') ? words.slice(0, words.indexOf('--')) : words;
  if (own[0] === 'help' || own.includes('--help') || own.includes('-h')) {
    process.stdout.write(USAGE);
    return 0;
  }
  const command = COMMANDS.get(words[0]);
  if (command === undefined)
    throw new UsageError(words[0] ? `There is no command ${words[0]}` : 'A command is needed');
  return command(words.slice(1));
}

try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  process.stderr.write(
    `latchwork: ${messageOf(error)}\n${error instanceof UsageError ? `\n${USAGE}` : ''}`,
  );
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
setTimeout(() => process.stdout.write('', () => process.exit()), EXIT_GRACE_MS).unref();
