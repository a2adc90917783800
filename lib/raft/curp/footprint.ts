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
  if (keys === undefined) return undefined;
  const { reads = [], writes = [] } = keys;
  const areKeys = (list: unknown): boolean =>
    Array.isArray(list) && list.every((key) => typeof key === 'string');
  // A promise, or a misspelt name, would pass for touching nothing.
  if (areKeys(reads) && areKeys(writes) && (keys.reads ?? keys.writes))
    return { reads: [...reads], writes: [...writes] };
  throw wrongType(
    'The result of stateMachine.keysOf',
    '{ reads, writes } with arrays of strings, or undefined',
    keys,
  );
}

export function nameOf({ client, sequence }: Pick<Call, 'client' | 'sequence'>): string {
  return `${client}/${sequence}`;
}
