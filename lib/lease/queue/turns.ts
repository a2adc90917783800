// Passes the turn to the first waiter, in the same write that makes room for it.

import { admits, isShare, type Share } from '../admission.js';
import type { CarriedState, Holder } from '../record.js';
import { findHolder, type ObservedRecord, otherHolders } from '../record-cache.js';
import type { RecordClient } from '../record-client.js';
import type { QueueCommit } from './contract.js';

/** What a ticket asks for. */
export interface TicketRequest extends Share {
  readonly owner: string;
  /** Whether another process may name the waiter as a holder. If not, the waiter is only woken. */
  readonly takesHandOver: boolean;
}

const FORMAT = 1;

export function encodeRequest({ owner, weight, limit, takesHandOver }: TicketRequest): string {
  return JSON.stringify({ format: FORMAT, owner, weight, limit, takesHandOver });
}

function decodeRequest(text: string): TicketRequest | undefined {
  try {
    const request: TicketRequest & { format: unknown } = JSON.parse(text);
    const isKnown = request.format === FORMAT && typeof request.owner === 'string';
    return isKnown && isShare(request) ? request : undefined;
  } catch {
    return undefined;
  }
}

interface Turn {
  readonly holders: readonly Holder[];
  readonly action: QueueCommit['action'];
}

/** Returns the holders after `leaving` has left, and what to do with the first ticket. */
function nextTurn(client: RecordClient, observed: ObservedRecord, leaving?: string): Turn {
  const now = client.now();
  const holders = otherHolders(observed, leaving, now);
  const { first } = observed;
  if (first === undefined || !client.queue.isAtomic) return { holders, action: 'none' };
  // A ticket that was kept just as it was handed the lease is in the queue again. Its waiter takes
  // it out, and passes the turn on then.
  if (findHolder(observed, first.id)) return { holders, action: 'none' };
  const request = decodeRequest(first.request);
  if (request && !admits(holders, request)) return { holders, action: 'none' };
  // A waiter that may have died is not made a holder, which would give it a whole new time to live.
  if (!request?.takesHandOver || first.expiresAt - now < first.ttl / 2)
    return { holders, action: 'wake' };
  const { owner, weight, limit } = request;
  const holder = { id: first.id, owner, ttl: first.ttl, weight, limit };
  return { holders: [...holders, holder], action: 'hand-over' };
}

/** Writes the record without the holder `id`, and resolves with false on a conflict. */
export async function leaveAndPassTurn<Metadata>(
  client: RecordClient<Metadata>,
  observed: ObservedRecord<Metadata>,
  id: string,
  carried: CarriedState<Metadata>,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const { holders, action } = nextTurn(client, observed, id);
  return (
    (await client.commitTurn(observed, { holders, carried }, { action }, signal)) !== undefined
  );
}

/** Serves the first waiter if there is room for it already, and resolves with false on a conflict. */
export async function passTurn(client: RecordClient, observed: ObservedRecord): Promise<boolean> {
  const { holders, action } = nextTurn(client, observed);
  // Writing a lock's live holder again would renew it.
  if (action === 'none' || (client.kind === 'lock' && action === 'wake' && holders.length > 0))
    return true;
  const record = { holders, carried: observed.carried };
  return (await client.commitTurn(observed, record, { action }, undefined)) !== undefined;
}
