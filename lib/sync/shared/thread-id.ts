let id: number | undefined;

/** Loading node:worker_threads takes milliseconds, so that waits for the first shared object. */
export function currentThreadId(): number {
  id ??= process.getBuiltinModule('node:worker_threads').threadId;
  return id;
}
