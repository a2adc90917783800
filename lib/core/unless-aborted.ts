import { listenForAbort, stopListening } from './abort-listeners.js';

/** Settles as `work` does, or rejects with the signal's reason as soon as it aborts. */
export function unlessAborted<T>(
  work: () => T | Promise<T>,
  signal: AbortSignal | undefined,
): T | Promise<T> {
  if (signal === undefined) return work();
  if (signal.aborted) throw signal.reason;
  const listener = { abort(_reason: unknown): void {} };
  return new Promise<T>((resolve, reject) => {
    listener.abort = reject;
    listenForAbort(signal, listener);
    Promise.resolve(work()).then(resolve, reject);
  }).finally(() => stopListening(signal, listener));
}
