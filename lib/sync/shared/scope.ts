// The interface through which locks identify their owners, detect deaths and watch words.

/** Who shares an object: the threads of one process, or the processes that open one file. */
export interface Scope {
  /** This thread's owner id in shared memory, from 1 to 2^27 - 1. */
  readonly self: number;
  /** True only if it is certain that `owner` will never run again. */
  isDead(owner: number): boolean;
  /** Whether `owner` is `self`, or is what another copy of the package calls this thread. */
  isThisThread(owner: number): boolean;
  /** Names `owner` for an error message. */
  describe(owner: number): string;
  /**
   * Calls `onChange` once, when the word is no longer `expected` and its watchers are woken. Returns
   * a way to cancel, after which the call may still come, or nothing if the word has changed.
   */
  watch(
    words: Int32Array,
    index: number,
    expected: number,
    onChange: () => void,
  ): (() => void) | undefined;
  /**
   * Wakes the watchers of a word. `previous` is the value from which the caller has just advanced
   * it.
   */
  wakeWatchers(words: Int32Array, index: number, previous: number): void;
  /**
   * Has a lock's event count notified if this thread ends. That tells other processes of a worker's
   * death, which the kernel does not report.
   */
  notifyOnExit(words: Int32Array, index: number): void;
  /** Counts the objects through which this thread uses the memory. */
  retain(): void;
  /**
   * Undoes one `retain`. `isBusy` says whether holds or waits still need this thread to count as
   * alive.
   */
  release(isBusy: () => boolean): void;
}

export const OWNER_LIMIT: number = 2 ** 27;
