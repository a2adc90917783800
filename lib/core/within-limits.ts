import { type Abortable, listenForAbort, stopListening } from './abort-listeners.js';
import type { Clock } from './clock.js';
import { unlessAborted } from './unless-aborted.js';

export interface Limits {
  readonly signal?: AbortSignal | undefined;
  readonly timeoutMs: number;
  readonly onTimeout: () => unknown;
}

/**
 * Runs `work` with a signal that aborts on the caller's, on the timeout, and when the work has
 * ended, so that nothing it started stays behind.
 */
export async function withinLimits<T>(
  clock: Clock,
  { signal, timeoutMs, onTimeout }: Limits,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  if (signal?.aborted) throw signal.reason;
  const controller = new AbortController();
  const listener: Abortable = { abort: (reason) => controller.abort(reason) };
  if (signal) listenForAbort(signal, listener);
  const cancel =
    timeoutMs === Infinity
      ? undefined
      : clock.setTimer(() => controller.abort(onTimeout()), timeoutMs, false);
  try {
    return await unlessAborted(() => work(controller.signal), controller.signal);
  } finally {
    cancel?.();
    if (signal) stopListening(signal, listener);
    controller.abort(null);
  }
}
