// The calls that change a peer's views, over TCP.

import { once } from 'node:events';
import { createServer } from 'node:net';
import { GossipPeer } from 'latchwork/gossip';
import { MemoryTransport } from 'latchwork/net';
import { expect, onTestFinished, test } from 'vitest';
import { child } from '../support/actors.js';
import { eventually, failureOf } from '../support/nodes.js';
import { RELEASED_ENV, releasedUrl } from '../support/released.js';

/** No timer of a peer is due during a test, so only the calls under test change the views. */
const OPTIONS = {
  listen: '127.0.0.1:0',
  group: `test-${process.pid}`,
  peerTimeout: 3_600_000,
  shuffleInterval: Infinity,
};

const peers = [];

async function start(options = {}) {
  const peer = await GossipPeer.start({ ...OPTIONS, ...options });
  // Each peer lingers while it closes, so all close together.
  if (peers.push(peer) === 1)
    onTestFinished(
      async () => void (await Promise.all(peers.splice(0).map((each) => each.close()))),
    );
  Object.assign(peer, { gone: [], origins: new Set() });
  peer.on('message', (_payload, origin) => peer.origins.add(origin));
  return peer.on('gone', (...values) => peer.gone.push(values));
}

async function startSwarm(size) {
  const swarm = [await start()];
  while (swarm.length < size) swarm.push(await start({ contacts: [swarm[0].address] }));
  return swarm;
}

/** Starts a server that is no peer, and returns its address. By default it never answers. */
async function startStranger(onSocket = (socket) => socket.resume()) {
  const server = createServer((socket) => {
    onTestFinished(() => void socket.destroy());
    onSocket(socket.on('error', () => {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

const startBroken = () => startStranger((socket) => socket.destroy());

function expectHeard(sender, receivers) {
  return eventually(async () => {
    await sender.broadcast(Buffer.from('x'));
    return receivers.every(({ origins }) => origins.has(sender.address));
  }).toBe(true);
}

test('two swarms merge when one peer joins through a peer of the other', async () => {
  const [ours, theirs] = [await startSwarm(3), await startSwarm(3)];
  const discovered = [];
  ours[2].on('discovered', (peer) => discovered.push(peer));
  expect(await ours[2].join([theirs[2].address])).toEqual([theirs[2].address]);
  expect(ours[2].neighbours).toContain(theirs[2].address);
  await expectHeard(ours[0], theirs);
  await expectHeard(theirs[0], ours);
  expect(discovered).toContain(theirs[2].address);
});

test('join resolves with the contacts that accepted, and passes over this peer', async () => {
  const [peer, contact, broken] = [await start(), await start(), await startBroken()];
  const unreachable = once(peer, 'unreachable');
  const contacts = [broken, peer.address, contact.address, contact.address];
  expect(await Promise.all([peer.join(contacts), peer.join([contact.address])])).toEqual([
    [contact.address],
    [contact.address],
  ]);
  expect((await unreachable)[0]).toBe(broken);
  expect([await peer.join([]), await peer.join([peer.address])]).toEqual([[], []]);
  expect([await peer.join([contact.address]), peer.gone]).toEqual([[contact.address], []]);
});

test('a contact may go by another name, and so may this peer', async () => {
  const transport = new MemoryTransport();
  const connect = transport.connect.bind(transport);
  transport.connect = (to, ...rest) => connect(to.replace('alias-', ''), ...rest);
  const peer = await start({ transport, listen: 'a' });
  await start({ transport, listen: 'b' });
  expect([await peer.join(['alias-a', 'alias-b']), peer.neighbours]).toEqual([['alias-b'], ['b']]);
});

test('join says why no contact accepted', async () => {
  const [peer, other, broken] = [
    await start(),
    await start({ group: 'other' }),
    await startBroken(),
  ];
  expect(await failureOf(peer.join([other.address]))).toMatchObject({ code: 'ERR_INCOMPATIBLE' });
  expect(await failureOf(peer.join([other.address, broken]))).toMatchObject({
    code: 'ERR_UNAVAILABLE',
    message: expect.stringContaining(broken),
  });
});

test('a timeout, an abort and close each end the wait for a silent contact', async () => {
  const [peer, silent] = [await start({ peerTimeout: 100_000 }), await startStranger()];
  const controller = new AbortController();
  const [aborted, closed] = [
    failureOf(peer.join([silent], controller)),
    failureOf(peer.join([silent])),
  ];
  controller.abort('enough');
  const timed = await failureOf(peer.join([silent], { timeout: 0 }));
  void peer.close();
  expect([timed.code, await aborted, (await closed).code]).toEqual([
    'ERR_TIMEOUT',
    'enough',
    'ERR_DISPOSED',
  ]);
});

test('at most 128 contacts are asked at once', async () => {
  const peer = await start({ transport: new MemoryTransport(), listen: 'peer' });
  const joins = Array.from({ length: 9 }, (_, call) =>
    failureOf(peer.join(Array.from({ length: 16 }, (_, place) => `absent-${call}-${place}`))),
  );
  const codes = (await Promise.all(joins)).map(({ code }) => code);
  expect(codes).toEqual([...Array(8).fill('ERR_UNAVAILABLE'), 'ERR_LIMIT']);
});

test('a dropped neighbour moves to the passive view at both ends, until one joins again', async () => {
  const [first, second, third] = await startSwarm(3);
  await eventually(() => [second, third].map(({ neighbours }) => neighbours.length)).toEqual([
    2, 2,
  ]);
  expect([first.disconnect(second.address), first.disconnect(second.address)]).toEqual([
    true,
    false,
  ]);
  expect([first.neighbours, first.passiveView]).toEqual([[third.address], [second.address]]);
  first.passiveView.length = 0;
  await eventually(() => second.gone).toEqual([[first.address, 'replaced']]);
  await expectHeard(second, [first]);
  expect([first.gone, first.passiveView, second.passiveView]).toEqual([
    [[second.address, 'replaced']],
    [second.address],
    [first.address],
  ]);
  await second.join([first.address]);
  expect([first.neighbours.length, first.passiveView]).toEqual([2, []]);
});

test('a peer that is reported as failed leaves whichever view it is in', async () => {
  const [peer, active, passive] = await startSwarm(3);
  peer.disconnect(passive.address);
  const known = [active, passive, active, peer].map(({ address }) => peer.reportFailure(address));
  expect([known, peer.neighbours, peer.passiveView]).toEqual([[true, true, false, false], [], []]);
  await eventually(() => peer.gone).toEqual([
    [passive.address, 'replaced'],
    [active.address, 'failed'],
  ]);
});

test('a live peer that was reported as failed comes back', async () => {
  const first = await start({ peerTimeout: 500 });
  const second = await start({ peerTimeout: 500, contacts: [first.address] });
  await eventually(() => first.reportFailure(second.address)).toBe(true);
  expect(await first.waitForNeighbour()).toBe(second.address);
  await expectHeard(first, [second]);
});

test('bad arguments and a closed peer are refused', async () => {
  const [peer, other] = [await start(), await start()];
  const inMemory = await start({ transport: new MemoryTransport(), listen: 'peer' });
  const many = Array.from({ length: 17 }, (_, place) => `absent-${place}`);
  await expect(inMemory.join(many)).rejects.toThrow(/^The number of contacts must/);
  for (const contacts of [other.address, ['nowhere'], [other.address, 5]])
    await expect(peer.join(contacts)).rejects.toThrow(/contacts must/);
  await expect(peer.join([other.address], { timeout: -1 })).rejects.toThrow(/^options.timeout/);
  await expect(peer.join([other.address], { signal: AbortSignal.abort('early') })).rejects.toBe(
    'early',
  );
  expect(() => peer.disconnect('nowhere')).toThrow(/^neighbour must/);
  expect(() => peer.reportFailure(5)).toThrow(/^peer must/);
  await peer.close();
  const disposed = expect.objectContaining({ code: 'ERR_DISPOSED' });
  await expect(peer.join([other.address])).rejects.toEqual(disposed);
  for (const call of ['disconnect', 'reportFailure'])
    expect(() => peer[call](other.address)).toThrow(disposed);
  expect([peer.passiveView, other.neighbours]).toEqual([[], []]);
});

test('peers of version 0.1.0 are joined and dropped', { tags: ['released-version'] }, async () => {
  const released = child(
    async ({ load, tell, forever }, { url, options }) => {
      const { GossipPeer: Peer } = await load(url);
      const first = await Peer.start(options);
      const second = await Peer.start({ ...options, contacts: [first.address] });
      first.on('gone', (...values) => tell(values));
      second.on('message', () => void second.broadcast(Buffer.from('reply')));
      tell([first.address, second.address]);
      await forever();
    },
    { url: releasedUrl('gossip/index.js'), options: OPTIONS },
    RELEASED_ENV,
  );
  const [[contact, replier], [other, peer]] = [await released.next(), await startSwarm(2)];
  expect(await peer.join([contact])).toEqual([contact]);
  await eventually(() =>
    other.broadcast(Buffer.from('x')).then(() => [...other.origins]),
  ).toContain(replier);
  expect(peer.disconnect(contact)).toBe(true);
  await eventually(() => released.next()).toEqual([peer.address, 'replaced']);
});
