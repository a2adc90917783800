export interface OpenedFile {
  readonly file: number;
  /** The same for the same file, under any name. */
  readonly identity: string;
  readonly size: number;
  readonly user: number;
  readonly mode: number;
}

/** Only Windows has these; see native/platform/windows_job.h. */
export interface JobCalls {
  enterJob(killsOnExit: 0 | 1): void;
  countJob(): number;
  killJob(exitCode: number): void;
}

/**
 * What only the addon can do; see native/platform/os.h. A failed system call throws an error whose
 * `code` is errno, in digits. Whatever a thread leaves open is closed when it ends.
 */
export interface SystemCalls extends Partial<JobCalls> {
  /** Does nothing if `path` exists. */
  createFile(path: string, head: Uint8Array, size: number, mode: number): void;
  openFile(path: string): OpenedFile;
  closeFile(file: number): void;
  /** Mapped until it is collected. Nothing if the runtime forbids external buffers. */
  mapFile(file: number): ArrayBuffer | undefined;
  /** Makes `owner` alive until the file is closed. False if it already is. */
  claimOwner(file: number, owner: number, tag: number): boolean;
  /** 0 if the owner is dead, or was claimed through this same `file`. */
  tagOfOwner(file: number, owner: number): number;
  /** Takes `flock` on a descriptor of `node:fs`. False if another has the lock. Not on Windows. */
  lockFile(descriptor: number): boolean;
  /** On macOS, a path for this user and this boot that no cleaner visits. Elsewhere ''. */
  userBootPath(): string;

  /** Records `id` as ended when the calling thread ends. */
  enrolThread(id: number): void;
  hasThreadEnded(id: number): boolean;
  countEndedThreads(): number;
  /** The paths of the libraries that this process has loaded, each followed by a NUL. */
  loadedLibraries(): string;

  startWatcher(listener: (token: number) => void): number;
  /** Has the listener called once the word, which is in a mapped file, is not `expected`. */
  watch(words: Int32Array, index: number, expected: number, watcher: number): number;
  cancelWatch(token: number, watcher: number): void;

  /** Has an event count in a mapped file notified if this thread ends with `file` open. */
  notifyOnExit(words: Int32Array, index: number, file: number): void;
  /** Has the exit of a process count as a death. Renew the request at least once a second. */
  watchProcess(pid: number): void;
  /**
   * As `WaitKernels.sleep`, but it also ends when the count of deaths is not `deaths`. Returns that
   * count, which rises whenever an enrolled thread or a watched process ends.
   */
  sleepUnlessDeath(
    words: Int32Array,
    index: number,
    expected: number,
    timeoutMs: number,
    deaths: number,
  ): number;
  /** The same for `WaitKernels.lockMutex`. Returns -1 if it has taken the lock. */
  lockMutexUnlessDeath(
    words: Int32Array,
    index: number,
    owner: number,
    timeoutMs: number,
    deaths: number,
  ): number;
  /** Has the listener called soon, and again after each death. Returns the subscription. */
  subscribeToDeaths(listener: () => void): number;
  unsubscribeFromDeaths(subscription: number): void;
}
