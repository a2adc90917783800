import { wrongType } from '../../core/arguments.js';
import type { Call } from '../core/entries.js';
import type { StateMachine } from '../state-machine.js';

/** The keys that a command touches. Two commute unless one writes a key that the other touches. */
export interface Footprint {
  readonly reads: readonly string[];
  readonly writes: readonly string[];
}

/** Undefined for a command that commutes with nothing. */
export function footprintOf(machine: StateMachine, command: Uint8Array): Footprint | undefined {
  let keys: Partial<Footprint> | undefined;
  try {
    keys = machine.keysOf?.(new Uint8Array(command));
  } catch {
    // It is left to `apply`, as it would be without witnesses.
  }
  if (keys === undefined || keys === null) return undefined;
  // A promise, or a misspelt name, would pass for touching nothing.
  if (typeof keys !== 'object' || !('reads' in keys || 'writes' in keys))
    throw wrongType('The result of stateMachine.keysOf', '{ reads, writes }, or undefined', keys);
  const { reads = [], writes = [] } = keys;
  const areKeys = (list: unknown): boolean =>
    Array.isArray(list) && list.every((key) => typeof key === 'string');
  // The lists come from the command, so bad ones are the client's fault.
  const isSound = areKeys(reads) && areKeys(writes) && (keys.reads ?? keys.writes);
  return isSound ? { reads: [...reads], writes: [...writes] } : undefined;
}

export function nameOf({ client, sequence }: Pick<Call, 'client' | 'sequence'>): string {
  return `${client}/${sequence}`;
}
