// A simulated cluster for a test to direct, in virtual time.

import { decode } from '../../dist/net/schema.js';
import { frameCodec } from '../../dist/raft/wire.js';
import { Cluster } from '../sim/raft/cluster.js';
import { inWorld } from '../sim/seeded.js';

export { ELECTION_MS } from '../sim/raft/cluster.js';

export const text = (bytes) => bytes && Buffer.from(bytes).toString();

/** Notes how a promise has settled, for a test that must not wait for it. */
export function track(promise) {
  const state = { isSettled: false, value: undefined, error: undefined };
  promise.then(
    (value) => Object.assign(state, { isSettled: true, value }),
    (error) => Object.assign(state, { isSettled: true, error }),
  );
  return state;
}

export function scenario(size, options, script) {
  return inWorld(1, async (world) => {
    const cluster = new Cluster(world, { size, options });
    const { network } = cluster;
    const sleep = (ms) => world.director.sleep(ms);
    const leaderOtherThan = async (...former) => {
      const isNew = ({ leader } = cluster) =>
        leader && !former.includes(leader) && leader.core.leader.isEstablished;
      await cluster.until(isNew, 'there is no new leader');
      return cluster.leader;
    };
    /** Keeps back the frames that `isHeld` chooses. A message's fields are among the frame's. */
    const hold = (isHeld) => {
      const held = [];
      network.filter = (from, to, bytes, deliver) => {
        const frame = decode(frameCodec, bytes);
        if (!isHeld({ ...frame, ...frame.message, ...frame.request, from, to })) return true;
        held.push(deliver);
        return false;
      };
      return held;
    };
    await cluster.start();
    await leaderOtherThan();
    await sleep(100);
    const { leader } = cluster;
    const followers = cluster.members.filter((member) => member !== leader);
    await script({ world, cluster, network, leader, followers, sleep, hold, leaderOtherThan });
    return {};
  });
}
