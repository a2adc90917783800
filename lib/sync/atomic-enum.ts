import { checkChoice, outOfRange, wrongType } from '../core/arguments.js';
import { Atomic } from './atomic.js';
import { type Handle, type Layout, Region } from './region.js';

const LAYOUT: Layout = { kind: 'AtomicEnum', code: 7, words: 1, sleeps: false };

export interface AtomicEnumHandle<T> extends Handle<'AtomicEnum'> {
  readonly members: readonly T[];
}

function checkMembers<T>(members: readonly T[]): readonly T[] {
  const isMember = (member: unknown): boolean =>
    typeof member === 'string' || Number.isFinite(member);
  if (!Array.isArray(members) || ![...members].every(isMember)) {
    throw wrongType('members', 'an array of strings or finite numbers', members);
  }
  if (members.length === 0 || new Set(members).size < members.length) {
    throw outOfRange('members', 'one or more different values', members);
  }
  return Object.freeze([...members]);
}

/**
 * One of a fixed list of values, shared by threads. It starts as `initial`, or the first member.
 *
 * @example
 * const state = new AtomicEnum(['idle', 'running', 'done']);
 * if (state.compareAndSet('idle', 'running')) start();
 */
export class AtomicEnum<const T extends string | number> extends Atomic<T, 'AtomicEnum'> {
  readonly #members: readonly T[];
  readonly #cell: Int32Array;

  constructor(members: readonly T[], initial?: NoInfer<T>);
  /** @internal */
  constructor(members: readonly T[], region: Region);
  constructor(members: readonly T[], initial?: T | Region) {
    const region = initial instanceof Region ? initial : Region.create(LAYOUT);
    super(region);
    this.#members = checkMembers(members);
    this.#cell = region.words;
    if (initial !== undefined && !(initial instanceof Region)) {
      this.#cell[0] = this.#indexOf('initial', initial);
    }
  }

  static from<T extends string | number>(handle: AtomicEnumHandle<T>): AtomicEnum<T> {
    const region = Region.attach(LAYOUT, handle);
    return new AtomicEnum(handle.members, region);
  }

  override get handle(): AtomicEnumHandle<T> {
    return { ...super.handle, members: this.#members };
  }

  get(): T {
    return this.#members[Atomics.load(this.#cell, 0)];
  }

  getAndSet(next: T): T {
    return this.#members[Atomics.exchange(this.#cell, 0, this.#indexOf('next', next))];
  }

  compareExchange(expected: T, next: T): T {
    const from = this.#indexOf('expected', expected);
    return this.#members[Atomics.compareExchange(this.#cell, 0, from, this.#indexOf('next', next))];
  }

  #indexOf(name: string, member: T): number {
    return this.#members.indexOf(checkChoice(name, member, this.#members));
  }
}
