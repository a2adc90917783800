// Any `fastQuorum` and any majority share `replayQuorum` witnesses, which is more than half of that majority.

import { majorityOf } from '../core/membership.js';

/** How many of the majority that a new leader asks must hold a call for it to be replayed. */
export function replayQuorum(voters: number): number {
  return majorityOf(majorityOf(voters));
}

/** How many witnesses must accept a call for it to complete early. */
export function fastQuorum(voters: number): number {
  return voters - majorityOf(voters) + replayQuorum(voters);
}
