import { parseArgs } from 'node:util';
import { LatchworkError, messageOf } from '../core/errors.js';
import { DistributedLock, type LeaseGuard } from '../lease/index.js';
import { openStore } from './store-url.js';
import { exitCodeOf, SupervisedCommand } from './supervised-command.js';
import { UsageError } from './usage-error.js';

const FORWARDED: NodeJS.Signals[] = [
  'SIGHUP',
  'SIGINT',
  'SIGQUIT',
  'SIGTERM',
  'SIGUSR1',
  'SIGUSR2',
];

const EXIT_NOT_ACQUIRED = 75;
const EXIT_LEASE_LOST = 76;
/** A wait this long is worth a word, since it may be for a store that is down. */
const NOTICE_MS = 5000;

function milliseconds(name: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw new UsageError(`--${name} takes a number of milliseconds`);
}

function parse(words: string[]): {
  name: string;
  store?: string | undefined;
  ttl?: number | undefined;
  timeout?: number | undefined;
  command: string[];
} {
  const dashes = words.indexOf('--');
  if (dashes < 0 || !words[dashes + 1]) throw new UsageError('lock needs a command after --');
  try {
    const options = {
      store: { type: 'string' },
      ttl: { type: 'string' },
      timeout: { type: 'string' },
    } as const;
    const { values, positionals } = parseArgs({
      args: words.slice(0, dashes),
      options,
      allowPositionals: true,
    });
    if (positionals.length !== 1) throw new Error('lock needs one name');
    return {
      name: positionals[0],
      store: values.store ?? (process.env.LATCHWORK_STORE || undefined),
      ttl: milliseconds('ttl', values.ttl),
      timeout: milliseconds('timeout', values.timeout),
      command: words.slice(dashes + 1),
    };
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

function complain(error: unknown): void {
  process.stderr.write(`latchwork: ${messageOf(error)}\n`);
}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof LatchworkError && codes.includes(error.code);
}

async function acquire(
  lock: DistributedLock,
  timeout: number | undefined,
  signal: AbortSignal,
): Promise<LeaseGuard> {
  if (timeout !== undefined) return lock.acquire({ timeout, signal });
  return lock.acquire({ timeout: NOTICE_MS, signal }).catch((error) => {
    if (!hasCode(error, 'ERR_TIMEOUT')) throw error;
    complain(`${error.message}. Still waiting.`);
    return lock.acquire({ signal });
  });
}

/** Runs a command under a lock, and returns the exit code. */
export async function lock(words: string[]): Promise<number> {
  const { name, store, ttl, timeout, command } = parse(words);
  const distributed = new DistributedLock(openStore(store), name, { ttl });
  const interruption = new AbortController();
  let running: SupervisedCommand | undefined;
  for (const signal of FORWARDED)
    process.on(signal, () => (running ? running.forward(signal) : interruption.abort(signal)));

  let guard: LeaseGuard;
  try {
    guard = await acquire(distributed, timeout, interruption.signal);
  } catch (error) {
    if (interruption.signal.aborted) return exitCodeOf(interruption.signal.reason);
    if (!hasCode(error, 'ERR_TIMEOUT', 'ERR_UNAVAILABLE')) throw error;
    complain(error);
    return EXIT_NOT_ACQUIRED;
  }

  let exitCode: number | undefined;
  try {
    const lost = new Promise<undefined>((resolve) =>
      guard.signal.addEventListener('abort', () => resolve(undefined)),
    );
    running = new SupervisedCommand(command, {
      ...process.env,
      LATCHWORK_FENCING_TOKEN: String(guard.fencingToken),
    });
    exitCode = await Promise.race([running.exitCode, lost]);
    if (exitCode === undefined) await running.stop();
  } finally {
    await guard.release();
  }
  if (exitCode !== undefined && !guard.signal.aborted) return exitCode;
  complain(guard.signal.reason);
  return EXIT_LEASE_LOST;
}
