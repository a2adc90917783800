// What a pool's threads run.

import { callEntry, type Entry } from './entry.js';
import { packFailure } from './failure.js';

export interface TaskMessage {
  readonly entry: Entry;
  readonly data: unknown;
}

/** The result is returned as it is, so that piscina's `move` works. */
export default async function runTask({ entry, data }: TaskMessage): Promise<unknown> {
  try {
    return await callEntry(entry, data);
  } catch (error) {
    throw { failure: packFailure(error) };
  }
}
