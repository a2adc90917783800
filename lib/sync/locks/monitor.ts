import { LatchworkError } from '../../core/errors.js';
import type { WaitOptions } from '../../core/wait-options.js';
import {
  Attachment,
  type Handle,
  type OpenSyncOptions,
  type SyncOptions,
} from '../shared/attachment.js';
import type { Layout } from '../shared/header.js';
import type { Region } from '../shared/region.js';
import { Bell } from '../waiting/bell.js';
import type { Goal } from '../waiting/goal.js';
import { Waiters } from '../waiting/waiters.js';
import { MutexState } from './mutex-state.js';
import { PULSE_WORDS, Pulses } from './pulses.js';
import { MUTEX_WORDS } from './raw-mutex.js';
import { LockObject, type SharedGuard } from './shared-lock.js';

/** Even, for the alignment of its cells. */
const PULSES = MUTEX_WORDS;
const PULSE_BELL = PULSES + PULSE_WORDS;
const LAYOUT: Layout = { kind: 'Monitor', words: PULSE_BELL + 1, waits: true };

/** One acquisition of the lock, with its re-entries. */
interface Hold {
  depth: number;
  abandoned: boolean;
  readonly isReentrant: boolean;
}

class MonitorState extends MutexState {
  readonly pulses: Pulses;
  readonly pulseBell: Bell;
  readonly pulseWaiters: Waiters<true>;
  /** The hold that has the lock now. */
  hold: Hold | undefined;
  /** How many holds have let go of the lock in `wait`. */
  suspended = 0;

  constructor(region: Region) {
    super(region);
    this.pulses = new Pulses(region, PULSES);
    this.pulseBell = new Bell(region, PULSE_BELL);
    this.pulseWaiters = new Waiters(this.pulseBell);
  }

  override get isBusy(): boolean {
    return super.isBusy || this.suspended > 0;
  }

  enter(abandoned: boolean, isReentrant: boolean): SharedGuard {
    this.hold = { depth: 0, abandoned, isReentrant };
    return new MonitorGuard(this, this.hold);
  }

  exit(): void {
    this.hold = undefined;
    this.raw.unlock();
  }

  suspend(): void {
    this.suspended++;
    this.exit();
  }

  /** Call with the lock taken again. */
  resume(hold: Hold, abandoned: boolean): void {
    this.suspended--;
    this.hold = hold;
    hold.abandoned ||= abandoned;
    // Its guards were released while it waited.
    if (hold.depth === 0) this.exit();
  }
}

class MonitorGuard implements SharedGuard {
  readonly #hold: Hold;
  #state: MonitorState | undefined;

  constructor(state: MonitorState, hold: Hold) {
    this.#state = state;
    this.#hold = hold;
    hold.depth++;
  }

  get abandoned(): boolean {
    return this.#hold.abandoned;
  }

  release(): void {
    const state = this.#state;
    if (state === undefined) return;
    this.#state = undefined;
    if (--this.#hold.depth === 0 && state.hold === this.#hold) state.exit();
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

/**
 * A lock with a condition. The blocking forms are re-entrant among themselves; a hold from
 * `acquire`, `run` or `tryAcquire` is never shared. `wait`, `pulse` and `pulseAll` throw
 * `ERR_NOT_HELD` unless this thread holds the lock.
 *
 * @example
 * monitor.runSync(() => {
 *   while (shared[READY] === 0) monitor.waitSync();
 * });
 */
export class Monitor extends LockObject<'Monitor'> {
  readonly #state: MonitorState;

  constructor(options?: SyncOptions);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source?: SyncOptions | Attachment) {
    super(source instanceof Attachment ? source : Attachment.create(LAYOUT, source));
    this.#state = this.attachment.region.state(MonitorState);
  }

  static from(handle: Handle<'Monitor'>): Monitor {
    return new Monitor(Attachment.from(LAYOUT, handle));
  }

  static open(name: string, options?: OpenSyncOptions): Monitor {
    return new Monitor(Attachment.open(LAYOUT, name, options));
  }

  tryAcquire(): SharedGuard | undefined {
    this.attachment.checkOpen();
    const abandoned = this.#state.tryLock();
    return abandoned === undefined ? undefined : this.#state.enter(abandoned, false);
  }

  acquireSync(options?: WaitOptions): SharedGuard {
    const timeoutMs = this.attachment.begin(options);
    const state = this.#state;
    if (state.hold?.isReentrant) return new MonitorGuard(state, state.hold);
    return state.enter(!state.raw.lockFast() && state.block(this.attachment, timeoutMs), true);
  }

  async acquire(options?: WaitOptions): Promise<SharedGuard> {
    const timeoutMs = this.attachment.begin(options);
    const state = this.#state;
    return state.enter(await state.wait(this.attachment, timeoutMs, options?.signal), false);
  }

  /**
   * Releases every level of the lock, waits for a pulse, and takes the lock again, for however long
   * that takes; only then does a timeout or an abort reject. It can end without a pulse of its own,
   * so test your condition in a loop. If a holder died meanwhile, the guard's `abandoned` turns true.
   */
  async wait(options?: WaitOptions): Promise<void> {
    const timeoutMs = this.attachment.begin(options);
    const state = this.#state;
    const hold = this.#checkHeld();
    const goal = this.#pulseGoal();
    state.suspend();
    try {
      await state.pulseWaiters.wait(goal, timeoutMs, options?.signal);
    } finally {
      state.resume(hold, await state.wait(this.attachment, Infinity));
    }
  }

  /** {@link wait}, blocking the thread. */
  waitSync(options?: WaitOptions): void {
    const timeoutMs = this.attachment.begin(options);
    const state = this.#state;
    const hold = this.#checkHeld();
    const goal = this.#pulseGoal();
    state.suspend();
    try {
      state.pulseWaiters.block(goal, timeoutMs);
    } finally {
      state.resume(hold, !state.raw.lockFast() && state.block(this.attachment, Infinity));
    }
  }

  /** Wakes one of those that are waiting now, if there are any. */
  pulse(): void {
    this.#checkHeld();
    this.#state.pulses.pulse();
    this.#state.pulseBell.ring();
  }

  pulseAll(): void {
    this.#checkHeld();
    this.#state.pulses.pulseAll();
    this.#state.pulseBell.ring();
  }

  #checkHeld(): Hold {
    const { hold } = this.#state;
    if (hold !== undefined) return hold;
    throw new LatchworkError('ERR_NOT_HELD', `This thread does not hold ${this.attachment.label}`);
  }

  #pulseGoal(): Goal<true> {
    const { pulses } = this.#state;
    const ticket = pulses.drawTicket();
    return {
      hint: PULSES,
      attempt: () => pulses.claim(ticket) || undefined,
      timeoutError: (timeoutMs) =>
        new LatchworkError(
          'ERR_TIMEOUT',
          `Waited ${timeoutMs} ms for a pulse of ${this.attachment.label}`,
        ),
    };
  }
}
