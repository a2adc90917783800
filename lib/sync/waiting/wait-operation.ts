// The interface between a primitive and the code that waits for it.

/**
 * An operation that may have to wait, such as taking a lock. The blocking form and the promise form
 * of a wait retry the same operation.
 */
export interface WaitOperation<Result> {
  /**
   * Tries the operation without waiting. Returns its result, or undefined if it must be retried.
   */
  attempt(): Result | undefined;
  /**
   * Undoes whatever the wait has left in shared memory, or returns a result if it is too late to
   * give up. A waiter that was never first in its thread's queue has made no attempt.
   */
  withdraw?: ((wasFirst: boolean) => Result | undefined) | undefined;
  /**
   * Returns true if a promise wait needs no attempt and no watch for now, because a task of this
   * thread is in its way and will have the queue polled.
   */
  waitsLocally?: (() => boolean) | undefined;
  timeoutError(timeoutMs: number): Error;
  /** The index of the word to spin on: its change is the best sign that a retry may succeed. */
  readonly spinWord: number;
}

/** Ends a wait that has timed out. Throws, unless it is too late to withdraw the operation. */
export function expire<Result>(
  operation: WaitOperation<Result>,
  timeoutMs: number,
  wasFirst: boolean,
): Result {
  const error = operation.timeoutError(timeoutMs);
  const result = operation.withdraw?.(wasFirst);
  if (result === undefined) throw error;
  return result;
}
