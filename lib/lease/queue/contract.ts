// The contract between waiters and the queue that a store keeps beside each lease's record.
//
// A queue only decides whose turn it is. Exclusion and fencing rest on the record's compare-and-set
// alone, so a queue may lose its tickets, and a process that ignores the queue is still excluded.

import type { StoredValue } from '../store.js';

/** A waiter's place in a queue. */
export interface Ticket {
  /** The queue's `address`, a dot, and a random part without a dot. It holds no white space. */
  readonly id: string;
  /** The ticket expires this many milliseconds after it was last kept. */
  readonly ttl: number;
  /** What the waiter asks for, as text of up to 8 KiB that the queue does not interpret. */
  readonly request: string;
}

/** The oldest ticket that has not expired. */
export interface FirstTicket extends Ticket {
  /** About when the ticket will expire unless it is kept. Those behind it look again then. */
  readonly expiresInMs: number;
}

export const MAX_VISIT_TICKETS = 64;

/**
 * One visit to a queue. With both lists empty it only reads, and in the turn of the event loop that
 * brought a hand-over's notice it may then be answered with the state that the hand-over left.
 */
export interface QueueVisit {
  /**
   * Tickets whose time to live starts again. One that is not in the queue joins at the back, in
   * the order of this list. There are at most 64.
   */
  readonly keep: readonly Ticket[];
  /** The ids of at most 64 tickets to remove, none of them in `keep`. An unknown id is ignored. */
  readonly leave: readonly string[];
  /** The id of the ticket whose position is wanted. */
  readonly find?: string | undefined;
}

/** A lease's record and its queue, both read after the changes of a visit. */
export interface QueueState {
  readonly stored: StoredValue | undefined;
  readonly first: FirstTicket | undefined;
  /** How many tickets are ahead of `find`. It paces polling, so a queue that notifies may omit it. */
  readonly position?: number | undefined;
}

/** A write of the record that passes the turn on. */
export interface QueueCommit {
  /**
   * The version that the record must have. Only an atomic queue is given text instead: the record
   * must then have that value, or never have been written.
   */
  readonly expected: bigint | string;
  readonly value: string;
  /** The longest time to live of the holders in `value`, or 0 if it has none. */
  readonly ttl: number;
  /**
   * The id that the first ticket had when the queue was read, or undefined if there was none. An
   * atomic queue refuses the write if that ticket has left, or if there was none and now is one.
   */
  readonly first: string | undefined;
  /**
   * What an atomic queue does with the ticket `first`, in one step with the write:
   * - 'none' leaves it alone;
   * - 'wake' sends its address a notice without a version;
   * - 'claim' removes it, because the writer is that waiter;
   * - 'hand-over' removes it, and sends its address a notice with the new version.
   */
  readonly action: 'none' | 'wake' | 'claim' | 'hand-over';
  /** Whether the write only makes its sender a holder. It frees nothing, so nobody need be woken. */
  readonly isAcquisition?: boolean | undefined;
}

/**
 * Tells a listener to look at the queue. With `grant`, it also says that the record named the ticket
 * as a holder at that version, and that this write is as durable as an acknowledged one.
 */
export type NoticeHandler = (grant?: { readonly id: string; readonly version: bigint }) => void;

/** A subscription to the notices for one name. */
export interface QueueListener {
  /** Whether notices arrive now. While they do not, the waiter polls. */
  readonly isLive: boolean;
  close(): void;
}

/**
 * The queues of one store object. Its methods fail as those of a `LeaseStore` do. A request that is
 * sent twice or lands late never breaks exclusion. At worst it leaves a ticket or a holder that
 * nobody keeps, and that expires.
 */
export interface LeaseQueue {
  /**
   * Whether `visit` and `commit` are each one linearizable step over the record and the queue. Only
   * then can a release name the next waiter as the holder.
   *
   * A queue that is not atomic ignores a commit's `first` and `action`, and writes by plain
   * compare-and-set. If it can notify, it wakes whichever ticket is first after each departure, and
   * after each commit that is not an acquisition.
   */
  readonly isAtomic: boolean;
  /** Random text of up to 32 letters and digits, which routes notices to this object. */
  readonly address: string;
  visit(name: string, visit: QueueVisit, signal: AbortSignal): Promise<QueueState>;
  /** Resolves with the record's new version, or with undefined if a condition did not hold. */
  commit(name: string, commit: QueueCommit, signal: AbortSignal): Promise<bigint | undefined>;
  /**
   * Passes this address's notices for `name` to `handler`, and returns without waiting for the
   * subscription. A name can have several listeners, and each may be given all of its notices.
   * Whenever `isLive` changes, the handler is called without a grant, because a notice may have been
   * missed. A subscription must not keep the process alive once its listeners are closed.
   */
  listen(name: string, handler: NoticeHandler): QueueListener;
}

/** Returns the address of the queue object that made a ticket. */
export function addressOf(ticketId: string): string {
  return ticketId.slice(0, ticketId.indexOf('.'));
}
