import { setImmediate as nextTurn } from 'node:timers/promises';

export function fakeClock() {
  let time = 1e6;
  const timers = new Set<{ callback; at }>();
  return {
    timers,
    now: () => time,
    setTimer(callback, ms) {
      const timer = { callback, at: time + ms };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    /** Time passes and no timer runs, as in a paused process. */
    freezeFor(ms) {
      time += ms;
    },
    async advance(ms) {
      for (const end = time + ms; ; ) {
        await nextTurn();
        const [next] = [...timers].sort((a, b) => a.at - b.at);
        time = Math.max(time, Math.min(next?.at ?? end, end));
        if (next === undefined || next.at > end) return;
        timers.delete(next);
        next.callback();
      }
    },
  };
}
