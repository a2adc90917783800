import type { EventEmitter } from 'node:events';
import type { Membership } from './core/membership.js';
import type { Replica } from './driver/replica.js';
import { type Member, membersOf } from './status.js';

/** What a `RaftNode` emits. */
export interface RaftEvents {
  /** Once: it has a leader, and has applied what was committed before that leader's term. */
  ready: [];
  /** The leader's id, or undefined while none is known. The term is a fencing token. */
  leader: [id: string | undefined, term: number];
  /** The committed members, at the start and when one comes, goes, moves or changes its role. */
  members: [members: Member[]];
  /** It has been removed from the cluster, and is closing. */
  removed: [];
  /** Its disk or its state machine has failed, or the cluster refuses it. It is closing. */
  error: [error: Error];
  close: [];
}

/** @internal Turns changes of a replica into events. Listeners run outside the driver's steps. */
export class Announcer {
  readonly #emitter: EventEmitter;
  readonly #replica: Replica;
  #wasReady = false;
  #leader: { id: string | undefined; term: number } = { id: undefined, term: 0 };
  #membership: Membership | undefined;
  #members = '[]';

  constructor(emitter: EventEmitter, replica: Replica) {
    this.#emitter = emitter;
    this.#replica = replica;
  }

  announce<Name extends keyof RaftEvents>(name: Name, ...values: RaftEvents[Name]): void {
    this.#replica.environment.defer(() => this.#emitter.emit(name, ...values));
  }

  compare(): void {
    const { core, isReady, isStopped } = this.#replica;
    const { log, term } = core;
    const id = isStopped ? undefined : core.leaderId;
    if (id !== this.#leader.id || (id !== undefined && term !== this.#leader.term)) {
      this.#leader = { id, term };
      this.announce('leader', id, term);
    }
    const membership = log.membershipAt(log.commitIndex);
    if (membership !== this.#membership) {
      this.#membership = membership;
      const members = membersOf(membership);
      if (JSON.stringify(members) !== this.#members) this.announce('members', members);
      this.#members = JSON.stringify(members);
    }
    if (isReady && !this.#wasReady) this.announce('ready');
    this.#wasReady = isReady;
  }
}
