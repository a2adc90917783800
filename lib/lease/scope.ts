import { type Abortable, listenForAbort, stopListening } from '../core/abort-listeners.js';
import type { Clock } from '../core/clock.js';
import { unlessAborted } from '../core/unless-aborted.js';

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

const ELAPSED = Symbol('elapsed');

/** Waits for `ms`, or until `wake` resolves. If that fails, the time is waited out. */
export async function pause(
  clock: Clock,
  ms: number,
  signal: AbortSignal | undefined,
  wake?: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  try {
    await withinLimits(
      clock,
      { signal, timeoutMs: ms, onTimeout: () => ELAPSED },
      (inner) => new Promise<void>((resolve) => void wake?.(inner).then(resolve, () => {})),
    );
  } catch (error) {
    if (error !== ELAPSED) throw error;
  }
}
