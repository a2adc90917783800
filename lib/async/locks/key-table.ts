import { KeyMap } from './key-map.js';

/** One claim's place at one key: in its line, or holding it. */
interface Place<Key> {
  readonly claim: Claim<Key>;
  /** Undefined until the claim joins. */
  line: Line<Key> | undefined;
  /** The same claim's place at another key. */
  sibling: Place<Key> | undefined;
  previous: Place<Key> | undefined;
  next: Place<Key> | undefined;
}

interface Line<Key> {
  readonly key: Key;
  holders: number;
  isShared: boolean;
  first: Place<Key> | undefined;
  last: Place<Key> | undefined;
}

/**
 * One caller's request for a set of distinct keys. A claim is also its own place at its first key,
 * so the usual request for one key is a single object.
 */
export class Claim<Key> implements Place<Key> {
  readonly claim: Claim<Key> = this;
  line: Line<Key> | undefined;
  sibling: Place<Key> | undefined;
  previous: Place<Key> | undefined;
  next: Place<Key> | undefined;
  /** How many of its keys it does not hold yet. */
  missing = 0;
  /** The claim's entry in the wait queue, while it waits. */
  waiter: unknown;

  constructor(
    /** Undefined if the set is empty. */
    readonly key: Key | undefined,
    readonly otherKeys: readonly Key[] | undefined,
    readonly isShared: boolean,
  ) {}

  get hasJoined(): boolean {
    return this.line !== undefined;
  }
}

function admits<Key>(line: Line<Key>, claim: Claim<Key>): boolean {
  return line.holders === 0 || (line.isShared && claim.isShared);
}

/**
 * A FIFO line for each key that is in use. A claim joins the lines of all its keys at once, so any
 * two claims stand in the same order everywhere, and cannot deadlock. Keys need no order of their own.
 */
export class KeyTable<Key> {
  /** Claims that waited and now have all their keys, for the caller to take out. */
  readonly ready: Claim<Key>[] = [];
  readonly #lines = new KeyMap<Key, Line<Key>>();

  get size(): number {
    return this.#lines.size;
  }

  has(key: Key): boolean {
    return this.#lines.get(key) !== undefined;
  }

  /** Whether a claim that has not joined would get all its keys at once. */
  isFree(claim: Claim<Key>): boolean {
    const { key, otherKeys } = claim;
    if (key === undefined) return true;
    if (!this.#isFreeAt(key, claim)) return false;
    if (otherKeys !== undefined)
      for (const other of otherKeys) if (!this.#isFreeAt(other, claim)) return false;
    return true;
  }

  join(claim: Claim<Key>): void {
    const { key, otherKeys } = claim;
    if (key === undefined) return;
    this.#joinAt(key, claim);
    if (otherKeys === undefined) return;
    for (const other of otherKeys) {
      const { sibling } = claim;
      claim.sibling = { claim, line: undefined, sibling, previous: undefined, next: undefined };
      this.#joinAt(other, claim.sibling);
    }
  }

  /** Takes a claim out, whether it holds its keys or not. */
  leave(claim: Claim<Key>): void {
    if (!claim.hasJoined) return;
    // The keys are passed on from the last to the first, which decides who is woken first.
    for (let place = claim.sibling; place !== undefined; place = place.sibling)
      this.#leaveAt(place);
    this.#leaveAt(claim);
  }

  #isFreeAt(key: Key, claim: Claim<Key>): boolean {
    const line = this.#lines.get(key);
    return line === undefined || (line.first === undefined && admits(line, claim));
  }

  #joinAt(key: Key, place: Place<Key>): void {
    let line = this.#lines.get(key);
    if (line === undefined) {
      line = { key, holders: 0, isShared: false, first: undefined, last: undefined };
      this.#lines.add(key, line);
    }
    place.line = line;
    const { last } = line;
    if (last === undefined && admits(line, place.claim)) {
      this.#hold(line, place.claim);
      return;
    }
    if (last === undefined) line.first = place;
    else last.next = place;
    place.previous = last;
    line.last = place;
    place.claim.missing++;
  }

  #leaveAt(place: Place<Key>): void {
    const line = place.line as Line<Key>;
    const isWaiting = place === line.first || place.previous !== undefined;
    if (isWaiting) this.#stepOut(line, place);
    else line.holders--;
    for (let next = line.first; next && admits(line, next.claim); next = line.first) {
      this.#stepOut(line, next);
      this.#hold(line, next.claim);
      if (--next.claim.missing === 0) this.ready.push(next.claim);
    }
    if (line.holders === 0) this.#lines.delete(line.key);
  }

  #hold(line: Line<Key>, claim: Claim<Key>): void {
    line.holders++;
    line.isShared = claim.isShared;
  }

  #stepOut(line: Line<Key>, place: Place<Key>): void {
    const { previous, next } = place;
    if (previous === undefined) line.first = next;
    else previous.next = next;
    if (next === undefined) line.last = previous;
    else next.previous = previous;
    place.previous = undefined;
    place.next = undefined;
  }
}
