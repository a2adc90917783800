import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { setTimeout as pause } from 'node:timers/promises';

/** How long a command that must stop gets between SIGTERM and SIGKILL. */
const STOP_GRACE_MS = 1000;

export function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** A command that can be signalled and stopped together with the processes that it starts. */
export class SupervisedCommand {
  /** As a shell would report it. */
  readonly exitCode: Promise<number>;
  readonly #child: ChildProcess;
  /** A group of its own would cost the command its terminal. */
  readonly #hasGroup = process.platform !== 'win32' && !process.stdin.isTTY;

  constructor([file, ...args]: string[], env: NodeJS.ProcessEnv) {
    const child = spawn(file, args, { env, stdio: 'inherit', detached: this.#hasGroup });
    this.#child = child;
    this.exitCode = new Promise((resolve) => {
      child.on('exit', (code, signal) => resolve(code ?? exitCodeOf(signal as NodeJS.Signals)));
      child.on('error', (error: NodeJS.ErrnoException) => {
        process.stderr.write(`latchwork: ${file} cannot be run (${error.code})\n`);
        resolve(error.code === 'ENOENT' ? 127 : 126);
      });
    });
    if (child.pid !== undefined && process.platform !== 'win32') this.#startWatchdog();
  }

  /** Passes on a signal that this process got, unless the terminal has sent it to both. */
  forward(signal: NodeJS.Signals): void {
    if (this.#hasGroup || (signal !== 'SIGINT' && signal !== 'SIGQUIT')) this.#send(signal);
  }

  async stop(): Promise<void> {
    this.#send('SIGTERM');
    for (let waitedMs = 0; waitedMs < STOP_GRACE_MS && this.#send(0); waitedMs += 10)
      await pause(10);
    this.#send('SIGKILL');
    await this.exitCode;
  }

  get #target(): number {
    return (this.#hasGroup ? -1 : 1) * (this.#child.pid as number);
  }

  /** False if nobody is left to get it. */
  #send(signal: NodeJS.Signals | 0): boolean {
    try {
      return this.#hasGroup ? process.kill(this.#target, signal) : this.#child.kill(signal);
    } catch {
      return false;
    }
  }

  /** If this process is killed, its lease runs out. The watchdog then finds its pipe closed unwritten. */
  #startWatchdog(): void {
    const watchdog = spawn(
      '/bin/sh',
      ['-c', 'read -r _ || kill -s KILL -- "$0"', String(this.#target)],
      {
        stdio: ['pipe', 'ignore', 'ignore'],
        detached: true,
      },
    );
    watchdog.on('error', () => {});
    watchdog.stdin?.on('error', () => {});
    void this.exitCode.then(() => watchdog.stdin?.end('\n'));
  }
}
