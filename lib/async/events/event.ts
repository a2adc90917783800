import { QueuedSynchronizer, type QueuedWaitOptions } from '../queued-synchronizer.js';

/** Something that tasks wait for, in order, and that gives them nothing. */
export abstract class AsyncEvent extends QueuedSynchronizer {
  /** Rejects with `ERR_TIMEOUT`, or with the signal's reason. */
  wait(options?: QueuedWaitOptions): Promise<void> {
    return this.enter(undefined, options);
  }

  /** Does what `wait` does if that takes no waiting, and says whether it did. */
  tryWait(): boolean {
    if (!this.canEnter()) return false;
    this.grant();
    return true;
  }
}
