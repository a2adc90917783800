// Looked up, not imported, so that this also loads in a browser.
const channels = globalThis.process?.getBuiltinModule?.('node:diagnostics_channel');
const contention = channels?.channel('latchwork:contention');
const wait = channels?.channel('latchwork:wait');

export const isObserved = (): boolean | undefined =>
  contention?.hasSubscribers || wait?.hasSubscribers;

/** Publishes that a caller has to wait, and later for how long it did. */
export async function observe<T>(waiting: Promise<T>, message: object): Promise<T> {
  const start = performance.now();
  let granted = false;
  contention.publish(message);
  try {
    const result = await waiting;
    granted = true;
    return result;
  } finally {
    wait.publish({ ...message, granted, waitedMs: performance.now() - start });
  }
}
