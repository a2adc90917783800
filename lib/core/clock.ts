/** The passing of time. Tests can supply their own. */
export interface Clock {
  /** Milliseconds on a clock that never jumps. Its origin means nothing. */
  now(): number;
  /** Returns a function that cancels. A timer `inBackground` need not keep the process alive. */
  setTimer(callback: () => void, ms: number, inBackground: boolean): () => void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  setTimer(callback, ms, inBackground) {
    const timer = setTimeout(callback, Math.max(0, Math.ceil(ms)));
    if (inBackground) timer.unref();
    return () => clearTimeout(timer);
  },
};
