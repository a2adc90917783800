// Faults that other implementations have had. Each is edits of [built file, sound code, faulty code],
// with a seed that finds it. When the protocol changes, search for a new one with --runs.

const CORE = 'raft/core/core.js';
const LEADER = 'raft/core/leader.js';
const READS = 'raft/driver/reads.js';

export const MUTANTS = {
  'read-before-no-op': {
    simulation: 'raft',
    seed: 1,
    edits: [[READS, 'leader.isEstablished && read;', 'read;']],
  },
  'read-on-old-heartbeats': {
    simulation: 'raft',
    seed: 1,
    edits: [[LEADER, 'return this.round + 1;', 'return this.confirmedRound;']],
  },
  'lease-during-transfer': {
    simulation: 'raft',
    seed: 1,
    edits: [[READS, '!leader.transfer && !leader.hasYielded &&', '']],
  },
  'overlapping-changes': {
    simulation: 'raft',
    seed: 1,
    edits: [[LEADER, 'this.isEstablished && isSettled &&', '']],
  },
  'learners-do-not-vote': {
    simulation: 'raft',
    seed: 1,
    edits: [
      [CORE, 'return isUpToDate &&', 'return isUpToDate && isVoter(log.membership, this.id) &&'],
    ],
  },
  'configuration-outlives-truncation': {
    simulation: 'raft',
    seed: 1,
    edits: [['raft/core/log.js', '({ index }) => index < from', '() => true']],
  },
  'snapshot-keeps-membership': {
    simulation: 'raft',
    seed: 1,
    edits: [
      [
        'raft/driver/snapshot-receiver.js',
        '(await readSnapshot(wal, () => { })).base',
        '{ index, term, membership: replica.core.log.membership }',
      ],
    ],
  },
  'pre-vote-ignores-higher-term': {
    simulation: 'raft',
    seed: 1,
    edits: [
      [
        CORE,
        'if (message.term > term)',
        "if (message.term > term && message.type !== 'preVoteReply')",
      ],
    ],
  },
  'stale-replies-count': {
    simulation: 'raft',
    seed: 1,
    edits: [
      [
        CORE,
        'else if (message.term === this.term)',
        "else if (message.term === this.term || message.type === 'appendAccepted')",
      ],
    ],
  },
  'transfer-never-ends': {
    simulation: 'raft',
    seed: 1,
    edits: [[LEADER, '--this.transfer.ticksLeft <= 0', 'false']],
  },
  'acknowledge-before-sync': {
    simulation: 'raft',
    seed: 1,
    edits: [
      [CORE, "sendOnceSaved(from, { type: 'appendAccepted'", "send(from, { type: 'appendAccepted'"],
    ],
  },
  'no-deduplication': {
    simulation: 'raft',
    seed: 1,
    edits: [
      ['raft/driver/sessions.js', 'return result && done(index, result);', 'return undefined;'],
    ],
  },
  'curp-1-majority-suffices': {
    simulation: 'curp',
    seed: 1,
    edits: [
      [
        'raft/curp/quorums.js',
        'voters - majorityOf(voters) + replayQuorum(voters)',
        'majorityOf(voters)',
      ],
    ],
  },
  'curp-1-terms-may-differ': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/fast-route.js', '&& each.term === term', '']],
  },
  'curp-2-witness-takes-conflicts': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/witness.js', '|| this.#conflicts(footprint)', '']],
  },
  'curp-2-witness-does-not-sync': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/witness.js', 'held?.saved.then(', '(held && Promise.resolve())?.then(']],
  },
  'curp-2-leader-ignores-conflicts': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/speculation.js', 'pending.after > applier.index', 'false']],
  },
  'curp-3-no-replay': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/recovery.js', 'holders >= needed', 'false']],
  },
  'curp-3-no-freeze': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/witness.js', 'term !== core.term;', 'false;']],
  },
  'curp-3-replays-any-record': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/recovery.js', 'holders >= needed', 'true']],
  },
  'curp-4-reads-do-not-wait': {
    simulation: 'curp',
    seed: 1,
    edits: [['raft/curp/speculation.js', 'this.#reign.reads.mustCover(pending.index);', '']],
  },
};
