import { threadId } from 'node:worker_threads';
import { system } from '../../backend/index.js';
import { OWNER_LIMIT, type Scope } from './scope.js';

const self = threadId + 1;
let isEnrolled = false;

const scope: Scope = {
  self,

  isDead: (owner) => owner > 0 && owner < OWNER_LIMIT && system?.hasThreadEnded(owner) === true,

  describe: (owner) => (owner === self ? 'this thread' : `thread ${owner - 1}`),

  watch(words, index, expected, onChange) {
    const result = Atomics.waitAsync(words, index, expected);
    if (!result.async) return undefined;
    void result.value.then(onChange);
    // V8 cannot cancel a wait, only end it. Other threads' waits end too, and simply start again.
    return () => Atomics.notify(words, index);
  },

  wakeWatchers(words, index) {
    Atomics.notify(words, index);
  },

  retain() {},
  release() {},
};

/** The threads of this process. Only the addon learns when one ends. */
export function threadScope(): Scope {
  if (!isEnrolled) system?.enrolThread(self);
  isEnrolled = true;
  return scope;
}
