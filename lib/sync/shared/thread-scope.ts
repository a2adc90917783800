// The scope of an unnamed object, which only the threads of one process share.

import { enrolThread, hasThreadEnded } from '../../backend/ended-threads.js';
import { noteLiveOwner } from './death-notices.js';
import { OWNER_LIMIT, type Scope } from './scope.js';
import { currentThreadId } from './thread-id.js';

let scope: Scope | undefined;

const scopeOf = (self: number): Scope => ({
  self,

  isDead(owner) {
    if (owner === self || owner <= 0 || owner >= OWNER_LIMIT) return false;
    if (hasThreadEnded(owner)) return true;
    noteLiveOwner();
    return false;
  },

  isThisThread: (owner) => owner === self,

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

  notifyOnExit() {},
  retain() {},
  release() {},
});

/** Returns the scope of this process's threads. Only the addon can detect that one has ended. */
export function threadScope(): Scope {
  if (scope === undefined) {
    scope = scopeOf(currentThreadId() + 1);
    enrolThread(scope.self);
  }
  return scope;
}
