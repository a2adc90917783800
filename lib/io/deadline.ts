import { type Abortable, listenForAbort, stopListening } from '../async/abort-listeners.js';
import { timeoutError } from '../async/queues/wait-queue.js';
import { timeoutOf, type WaitOptions } from '../core/wait-options.js';

/** The timeout and signals of one operation, which may wait several times. */
export class Deadline implements Abortable {
  readonly #signals: AbortSignal[];
  readonly #timer: NodeJS.Timeout | undefined;
  #failure: { reason: unknown } | undefined;
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor(options: WaitOptions | undefined, lifetime: AbortSignal) {
    const timeoutMs = timeoutOf(options);
    if (lifetime.aborted) throw lifetime.reason;
    this.#signals = options?.signal ? [lifetime, options.signal] : [lifetime];
    for (const signal of this.#signals) listenForAbort(signal, this);
    if (timeoutMs !== Infinity)
      this.#timer = setTimeout(() => this.abort(timeoutError(timeoutMs)), timeoutMs);
  }

  /** Settles as `work` does, unless the operation is ended first. The work itself goes on. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      if (this.#failure) reject(this.#failure.reason);
      work.then(resolve, reject);
    });
  }

  abort(reason: unknown): void {
    this.#failure ??= { reason };
    this.#interrupt?.(reason);
  }

  end(): void {
    clearTimeout(this.#timer);
    for (const signal of this.#signals) stopListening(signal, this);
  }
}
