import { drawRatios } from './harness/charts.js';
import { compareArea } from './harness/compare.js';
import { fsExt, GET_FS_EXT } from './named-locks.js';
import { studies as raft } from './raft.js';

/** Each is [what, area, case]. The chart shows the ratio to the fastest of the case's peers. */
const CASES = [
  ['A mutex between processes', 'named-locks', 'Named mutex, uncontended'],
  ['A message between processes', 'messaging', 'Channel between processes, a 64-byte message'],
  ['256 appenders to a synced log', 'wal', '256 appending 256 bytes'],
  ['Decoding LEB128 in bulk', 'binary', 'LEB128 u32 decode, mixed lengths, a value'],
  ['An async mutex, 1,000 tasks', 'async', 'AsyncMutex, 1,000 competing'],
  ['CRC-32C of 1 MiB', 'hash', 'CRC-32C, 1 MiB'],
  ['FNV-1a of 1 MiB', 'hash', 'FNV-1a 32, 1 MiB'],
];

const OUR_SIDES = ['native', 'avx2', 'scalar C++', 'fallback'];

export const studies = {
  async 'The README’s chart'() {
    if (!fsExt) throw new Error(GET_FS_EXT);
    const bars = [];
    for (const [what, area, title] of CASES) {
      const [{ ns }] = await compareArea(area, {
        file: process.execPath,
        select: ({ name }) => name === title,
        full: true,
      });
      const [peer] = Object.keys(ns)
        .filter((side) => !OUR_SIDES.includes(side))
        .sort((a, b) => ns[a] - ns[b]);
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
