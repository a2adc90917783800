import { encode } from '../../net/schema.js';
import type { Call } from '../core/entries.js';
import { ELECTION_TICKS } from '../core/progress.js';
import type { Replica } from '../driver/replica.js';
import { done, type Reply, refused } from '../wire.js';
import { type Footprint, footprintOf, nameOf } from './footprint.js';
import { acceptanceCodec } from './messages.js';
import type { Records } from './records.js';

const MAX_CALLS = 4096;
/** So that all that a new leader replays fits in one entry. */
const MAX_BYTES = 2 * 1024 * 1024;

const DECLINED = refused('ERR_UNAVAILABLE', 'The witness does not take the call');

interface Held {
  readonly index: number;
  readonly call: Call;
  readonly footprint: Footprint;
  readonly saved: Promise<unknown>;
  /** When to send it to the leader, in case its client never did. */
  dueTick: number;
}

/**
 * Holds calls that commute with each other, durably, until they are committed. Its term is that of the
 * last entry applied, so it moves on only when a leader's recovery has ended. It is frozen from the
 * moment its member knows of a later term.
 */
export class Witness {
  readonly records: Records;
  readonly #replica: Replica;
  readonly #held = new Map<string, Held>();
  readonly #written = new Set<string>();
  /** How many calls read each key. */
  readonly #read = new Map<string, number>();
  #bytes = 0;

  constructor(replica: Replica, records: Records) {
    this.records = records;
    this.#replica = replica;
    for (const [index, call] of records.calls) {
      const footprint = footprintOf(replica.machine, call.command) ?? { reads: [], writes: [] };
      this.#hold({ index, call, footprint, saved: Promise.resolve(), dueTick: 0 });
    }
  }

  /** Resolves with an acceptance once the call is on disk. */
  record(call: Call): Reply | Promise<Reply> {
    const { core, applier, settings } = this.#replica;
    const { term } = applier;
    const isFrozen = term !== core.term;
    if (isFrozen || !settings.curp || !core.log.membership.hasWitnesses) return DECLINED;
    const held = this.#held.get(nameOf(call)) ?? this.#admit(call);
    return (
      held?.saved.then(() => done(0, encode(acceptanceCodec, { id: core.id, term }))) ?? DECLINED
    );
  }

  /** To be called when entries have been applied. */
  releaseCommitted(): void {
    const { applier } = this.#replica;
    for (const held of this.#held.values()) {
      // After a restart, the entry that registered its client may have yet to be applied again.
      if (held.call.client <= applier.index && applier.sessions.recall(held.call, 0))
        this.#release(held);
    }
  }

  tick(): void {
    const replica = this.#replica;
    const { ticks, forwarder, settings } = replica;
    this.records.compactIfDue().catch((error) => replica.fail(error));
    if (replica.applier.term !== replica.core.term) return;
    for (const held of this.#held.values()) {
      if (held.dueTick > ticks) continue;
      held.dueTick = ticks + 2 * ELECTION_TICKS;
      void forwarder.attempt({ ...held.call, type: 'resubmit' }, settings.electionTimeoutMs);
    }
  }

  #admit({ client, sequence, firstIncomplete, command }: Call): Held | undefined {
    const { applier, machine, ticks } = this.#replica;
    const call = { client, sequence, firstIncomplete, command: Buffer.from(command) };
    const isFull = this.#held.size >= MAX_CALLS || this.#bytes + command.length > MAX_BYTES;
    if (isFull || applier.sessions.recall(call, 0)) return undefined;
    const footprint = footprintOf(machine, command);
    if (footprint === undefined || this.#conflicts(footprint)) return undefined;
    return this.#hold({
      ...this.records.add(call),
      call,
      footprint,
      dueTick: ticks + ELECTION_TICKS,
    });
  }

  #conflicts({ reads, writes }: Footprint): boolean {
    return (
      reads.some((key) => this.#written.has(key)) ||
      writes.some((key) => this.#written.has(key) || this.#read.has(key))
    );
  }

  #hold(held: Held): Held {
    this.#held.set(nameOf(held.call), held);
    this.#bytes += held.call.command.length;
    for (const key of held.footprint.writes) this.#written.add(key);
    for (const key of held.footprint.reads) this.#read.set(key, (this.#read.get(key) ?? 0) + 1);
    return held;
  }

  #release({ index, call, footprint }: Held): void {
    this.records.release(index);
    this.#held.delete(nameOf(call));
    this.#bytes -= call.command.length;
    for (const key of footprint.writes) this.#written.delete(key);
    for (const key of footprint.reads) {
      const left = (this.#read.get(key) ?? 1) - 1;
      if (left > 0) this.#read.set(key, left);
      else this.#read.delete(key);
    }
  }
}
