import { drawRatios } from './harness/charts.js';
import { compareArea } from './harness/compare.js';
import { studies as raft } from './raft.js';

/** [what, area, case, peer]. The peer is the case's fastest with the same guarantees. */
const CASES = [
  ['A mutex between processes', 'locks', 'Named mutex, uncontended', 'proper-lockfile'],
  [
    'A message between processes',
    'messaging',
    'Channel between processes, a 64-byte message',
    'child.send',
  ],
  ['256 appenders to a synced log', 'wal', '256 appending 256 bytes', 'classic-level'],
  ['Decoding LEB128 in bulk', 'binary', 'LEB128 u32 decode, mixed lengths, a value', 'protobufjs'],
  ['An async mutex, 1,000 tasks', 'async', 'AsyncMutex, 1,000 competing', 'async-sema'],
  ['CRC-32C of 1 MiB', 'hash', 'CRC-32C, 1 MiB', 'hash-wasm'],
  ['FNV-1a of 1 MiB', 'hash', 'FNV-1a 32, 1 MiB', 'Math.imul loop'],
];

export const studies = {
  async 'The README’s chart'() {
    const bars = [];
    for (const [what, area, title, peer] of CASES) {
      const [{ ns }] = await compareArea(area, {
        file: process.execPath,
        select: ({ name }) => name === title,
        full: true,
      });
      bars.push([`${what}, against ${peer}`, ns[peer] / ns.native]);
    }
    const [ours, etcd] = await raft['Puts beside etcd']([64]);
    bars.push([
      'Replicated puts by 64 callers, against etcd',
      ours['Puts a second'] / etcd['Puts a second'],
    ]);
    bars.sort(([, a], [, b]) => b - a);
    drawRatios('headline', { title: 'How many times as fast', bars });
    return bars.map(([what, ratio]) => ({ Work: what, 'Speed-up': ratio }));
  },
};
