/** Something to wait for. The blocking and the promise form of a wait drive the same goal. */
export interface Goal<Result> {
  /** Achieves it without waiting, or returns nothing. */
  attempt(): Result | undefined;
  /**
   * Undoes whatever the wait has left in shared memory, or returns a result if it is too late to
   * give up. A waiter that was never first in its thread's queue has made no attempt.
   */
  withdraw?: ((wasFirst: boolean) => Result | undefined) | undefined;
  timeoutError(timeoutMs: number): Error;
  /** The word whose change is the best sign that another attempt is worth making. */
  readonly hint: number;
}

/** Ends a wait whose time is up. */
export function expire<Result>(goal: Goal<Result>, timeoutMs: number, wasFirst: boolean): Result {
  const error = goal.timeoutError(timeoutMs);
  const result = goal.withdraw?.(wasFirst);
  if (result === undefined) throw error;
  return result;
}
