import assert from 'node:assert/strict';
import { quorumValue } from '../../../dist/raft/core/membership.js';

function isSame(a, b) {
  return a.term === b.term && Buffer.compare(a.data, b.data) === 0;
}

/** The properties of figure 3 of the Raft paper, and that a commit is on a quorum's disks. */
export class Invariants {
  /** By index: the entry, and the term in which it was first seen committed. */
  committed = [];
  leaders = new Map();
  #entries = new Map();
  #savedIndexes = new Map();

  /** Returns the check for one run of one member. */
  watch(id, { core, store }) {
    const { log } = core;
    const seen = {
      term: 0,
      commitIndex: 0,
      last: undefined,
      leader: undefined,
      membership: log.membership,
    };
    return () => {
      this.#savedIndexes.set(id, store.wal.lastIndex);
      // A founder shows its first entry to nobody until it is on disk, and may yet lose it.
      if (store.wal.lastIndex === 0 && log.lastIndex <= 1) return;
      assert(core.term >= seen.term && log.commitIndex >= seen.commitIndex, `${id} went back`);
      if (core.leader && core.leader !== seen.leader) this.#checkNewLeader(id, core);
      if (core.leader && core.leader === seen.leader && seen.lastIndex > log.baseIndex)
        assert(log.at(seen.lastIndex) === seen.last, `${id} changed its log while it led`);
      if (log.at(log.lastIndex) !== seen.last) this.#checkMatching(id, log);
      for (
        let index = Math.max(seen.commitIndex, log.baseIndex) + 1;
        index <= log.commitIndex;
        index++
      )
        this.#checkCommit(id, core, index, seen.membership);
      if (log.at(log.lastIndex) !== seen.last || log.baseIndex > seen.commitIndex)
        this.#checkMembership(id, core);
      if (log.baseIndex > seen.commitIndex && this.committed[log.baseIndex])
        assert.equal(
          log.termAt(log.baseIndex),
          this.committed[log.baseIndex].entry.term,
          `${id} has a false snapshot`,
        );
      Object.assign(seen, {
        term: core.term,
        commitIndex: log.commitIndex,
        lastIndex: log.lastIndex,
        last: log.at(log.lastIndex),
        leader: core.leader,
        membership: log.membership,
      });
    };
  }

  #checkNewLeader(id, { term, log }) {
    assert(
      !this.leaders.has(term),
      `Term ${term} has two leaders: ${this.leaders.get(term)} and ${id}`,
    );
    this.leaders.set(term, id);
    const index = this.committed.findLastIndex((each) => each && each.term < term);
    if (index <= log.baseIndex) return;
    assert(
      index <= log.lastIndex && isSame(log.at(index), this.committed[index].entry),
      `${id} leads term ${term} without committed entry ${index}`,
    );
  }

  /** Equal entries that have equal terms before them make equal logs, by induction. */
  #checkMatching(id, log) {
    for (let index = log.lastIndex; index > log.baseIndex; index--) {
      const [entry, prevTerm] = [log.at(index), log.termAt(index - 1)];
      const name = `${index} of term ${entry.term}`;
      const known = this.#entries.get(name) ?? { entry, prevTerm, holders: new WeakSet() };
      if (known.holders.has(entry)) return;
      assert(
        isSame(entry, known.entry) && prevTerm === known.prevTerm,
        `${id} has another entry ${name}`,
      );
      known.holders.add(entry);
      this.#entries.set(name, known);
    }
  }

  /** The configuration in force is the last in the log, and a leader adds one only to a settled log. */
  #checkMembership(id, { log, leader }) {
    const entryAt = (index) =>
      index > log.baseIndex ? log.at(index) : this.committed[index]?.entry;
    const lastBefore = (end) => {
      let index = end - 1;
      while (index > 0 && !entryAt(index)?.membership) index--;
      return index;
    };
    const index = lastBefore(log.lastIndex + 1);
    if (index === 0) return;
    if (log.membership !== entryAt(index).membership)
      assert.deepEqual(
        log.membership,
        entryAt(index).membership,
        `${id} has the wrong configuration`,
      );
    if (leader && entryAt(index).term === leader.term)
      assert(
        leader.isEstablished && lastBefore(index) <= log.commitIndex,
        `${id} has overlapping changes of membership`,
      );
  }

  #checkCommit(id, { term, log }, index, formerMembership) {
    const entry = log.at(index);
    const known = this.committed[index];
    if (known) return assert(isSame(entry, known.entry), `${id} committed another entry ${index}`);
    this.committed[index] = { entry, term };
    const isSaved = (membership) =>
      quorumValue(membership, (each) => this.#savedIndexes.get(each) ?? 0) >= index;
    assert(
      index === 1 || isSaved(formerMembership) || isSaved(log.membership),
      `${id} committed entry ${index} before a quorum had it on disk`,
    );
  }
}
