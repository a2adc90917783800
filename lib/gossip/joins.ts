// Waits for the answers to the JOIN requests of `GossipPeer#join`.

import { systemClock } from '../core/clock.js';
import { LatchworkError } from '../core/errors.js';
import { timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { withinLimits } from '../core/within-limits.js';
import type { HyParView, JoinOutcome } from './core/hyparview.js';

const MAX_PENDING = 128;

interface PendingJoin {
  readonly outcome: Promise<JoinOutcome>;
  readonly abandon: (reason: Error) => void;
  /** Why the connection to the contact failed, if it did. */
  error?: LatchworkError;
}

/** Whether a contact has turned this peer away for a reason that trying again will not change. */
export function isRefusal({ code }: LatchworkError): boolean {
  return code === 'ERR_ACCESS' || code === 'ERR_INCOMPATIBLE';
}

/** Explains why no contact accepted. A contact without an error has not answered. */
function failureOf(errors: ReadonlyMap<string, LatchworkError | undefined>): Error {
  const causes = [...errors.values()];
  if (causes.every((error) => error && isRefusal(error))) return causes[0] as LatchworkError;
  const reasons = [...errors].map(
    ([contact, error]) => `${contact}: ${error?.message ?? 'No answer'}`,
  );
  const message = `No contact accepted this peer (${reasons.join('; ')})`;
  return new LatchworkError('ERR_UNAVAILABLE', message, { cause: causes.find(Boolean) });
}

/** The joins that have yet to be answered. Calls that name the same contact share one request. */
export class Joins {
  readonly #views: HyParView;
  readonly #pending = new Map<string, PendingJoin>();

  constructor(views: HyParView) {
    this.#views = views;
  }

  /** Asks every contact, and resolves with those that accepted once all have answered or failed. */
  join(contacts: readonly string[], options: WaitOptions | undefined): Promise<string[]> {
    const timeoutMs = timeoutOf(options);
    const fresh = contacts.filter((contact) => !this.#pending.has(contact));
    if (this.#pending.size + fresh.length > MAX_PENDING)
      throw new LatchworkError('ERR_LIMIT', `At most ${MAX_PENDING} contacts can be asked at once`);
    const onTimeout = (): Error =>
      new LatchworkError('ERR_TIMEOUT', `Waited ${timeoutMs} ms for the contacts to answer`);
    const limits = { signal: options?.signal, timeoutMs, onTimeout };
    return withinLimits(systemClock, limits, async () => {
      const joins = contacts.map((contact) => this.#pending.get(contact) ?? this.#send(contact));
      const outcomes = await Promise.all(joins.map(({ outcome }) => outcome));
      const accepted = contacts.filter((_, index) => outcomes[index] === 'accepted');
      const errors = new Map<string, LatchworkError | undefined>();
      for (const [index, contact] of contacts.entries())
        if (outcomes[index] === 'failed') errors.set(contact, joins[index].error);
      if (accepted.length === 0 && errors.size > 0) throw failureOf(errors);
      return accepted;
    });
  }

  /** Notes why a connection has failed. It must be called before the core is told of the failure. */
  noteError(peer: string, error: LatchworkError): void {
    const join = this.#pending.get(peer);
    if (join) join.error = error;
  }

  dispose(reason: Error): void {
    for (const { abandon } of this.#pending.values()) abandon(reason);
    this.#pending.clear();
  }

  #send(contact: string): PendingJoin {
    let settle: (outcome: JoinOutcome) => void;
    let abandon!: (reason: Error) => void;
    const outcome = new Promise<JoinOutcome>((resolve, reject) => {
      settle = resolve;
      abandon = reject;
    });
    const join = { outcome, abandon };
    this.#pending.set(contact, join);
    this.#views.joinThrough(contact, (result) => {
      this.#pending.delete(contact);
      settle(result);
    });
    return join;
  }
}
