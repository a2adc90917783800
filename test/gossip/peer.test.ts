import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as pause } from 'node:timers/promises';
import { GossipPeer } from 'latchwork/gossip';
import { MemoryTransport, NatsTransport, TcpTransport } from 'latchwork/net';
import { expect, onTestFinished, test } from 'vitest';
import { child } from '../support/actors.js';
import { newAuthority } from '../support/certificates.js';
import { FREEZABLE, freeze, thaw } from '../support/freezing.js';
import { eventually, failureOf } from '../support/nodes.js';
import { text } from '../support/scenarios.js';
import { startNats } from '../support/servers.js';

/**
 * Peers keep dialling the addresses of dead ones, and another test process may have been given
 * those ports. So each process has its own group.
 */
const COMMON = { listen: '127.0.0.1:0', group: `test-${process.pid}` };
const PROBE_GAP_MS = 100;

/** It notes what it hears, and who has gone. */
async function start(options = {}) {
  const peer = await GossipPeer.start({ ...COMMON, ...options });
  onTestFinished(() => peer.close());
  Object.assign(peer, { heard: [], gone: [] });
  peer.on('message', (payload) =>
    peer.heard.push(payload.length > 100 ? payload.length : text(payload)),
  );
  return peer.on('gone', (...values) => peer.gone.push(values));
}

async function startMany(count, optionsOf = (_place) => ({})) {
  const peers = [];
  while (peers.length < count)
    peers.push(
      await start({
        contacts: peers.slice(0, 2).map(({ address }) => address),
        ...optionsOf(peers.length),
      }),
    );
  return peers;
}

/** Delivery is only probable while links change, so it broadcasts until one reaches all. */
async function expectConnected([sender, ...others]) {
  const sent = [];
  let sentAt = -Infinity;
  await eventually(async () => {
    // A probe at every poll would be more than a busy machine can deliver.
    if (performance.now() - sentAt >= PROBE_GAP_MS) {
      sentAt = performance.now();
      sent.push(`probe ${sentAt}`);
      await sender.broadcast(Buffer.from(`probe ${sentAt}`));
    }
    return sent.some((probe) => others.every(({ heard }) => heard.includes(probe)));
  }).toBe(true);
  for (const { heard } of others) expect(new Set(heard).size).toBe(heard.length);
}

async function hostPeers({ load, tell, forever }, { count, options }) {
  const { GossipPeer: Peer } = await load('latchwork/gossip');
  const addresses = [];
  while (addresses.length < count) addresses.push((await Peer.start(options)).address);
  tell(addresses);
  await forever();
}

const freezable = (run, argument?) => child(run, argument, {}, { execArgv: FREEZABLE });

test('50 peers over TCP recover from losing half their number at once', async () => {
  // A killed peer's connections close at once, so no step here waits for `peerTimeout`.
  const options = { ...COMMON, peerTimeout: 10_000, shuffleInterval: 5000 };
  const [first] = await startMany(1, () => options);
  const doomed = child(hostPeers, {
    count: 25,
    options: { ...options, contacts: [first.address] },
  });
  const dead = await doomed.next();
  const survivors = [first];
  for (const contact of dead.slice(1))
    survivors.push(await start({ ...options, contacts: [contact] }));
  await expectConnected(survivors);
  // Shuffles on a short timer would outrun a busy machine, so only a few are started at each poll.
  await eventually(() => {
    const lacking = survivors.filter((peer) => peer.passiveView.length < 25);
    for (const peer of lacking.slice(0, 4)) peer.shuffle();
    return lacking.length;
  }).toBe(0);

  await doomed.kill();
  await eventually(() =>
    survivors.flatMap(({ neighbours }) => neighbours).filter((peer) => dead.includes(peer)),
  ).toEqual([]);
  await expectConnected(survivors);
  expect(
    survivors.flatMap(({ gone }) => gone).filter(([, reason]) => reason === 'failed').length,
  ).toBeGreaterThan(10);
  // Each peer lingers while it closes, so closing them in turn would take many seconds.
  await Promise.all(survivors.map((peer) => peer.close()));
});

test.each(['plumtree', 'flood'])(
  'with %s, every peer hears every other once',
  async (broadcast) => {
    const peers = await startMany(6, () => ({ broadcast }));
    await expectConnected(peers);
    await Promise.all(
      peers.flatMap((peer, place) =>
        Array.from({ length: 50 }, (_, turn) => peer.broadcast(Buffer.from(`${place}/${turn}`))),
      ),
    );
    const heardBy = ({ heard }) => heard.filter((each) => each.includes('/'));
    await eventually(() => peers.map((peer) => heardBy(peer).length)).toEqual(Array(6).fill(250));
    for (const [place, peer] of peers.entries())
      expect(new Set(heardBy(peer).filter((each) => !each.startsWith(`${place}/`))).size).toBe(250);
  },
);

test('a burst loses nothing, though senders that met have pruned every link', async () => {
  const peers = await startMany(4, () => ({ peerTimeout: 3000 }));
  await expectConnected(peers);
  await Promise.all(peers.map((peer) => peer.broadcast(Buffer.from('at once'))));
  await eventually(() =>
    peers.map(({ heard }) => heard.filter((each) => each === 'at once').length),
  ).toEqual([3, 3, 3, 3]);
  for (let left = 45; left > 0; left--) await peers[0].broadcast(new Uint8Array(2 ** 20));
  await eventually(() =>
    peers.map(({ heard }) => heard.filter((each) => each === 2 ** 20).length),
  ).toEqual([0, 45, 45, 45]);
});

test('a peer that was paused for longer than the window does not bring old messages back', async () => {
  const options = { ...COMMON, peerTimeout: 300, window: 1200 };
  const [sender, receiver] = await startMany(2, () => options);
  const sleeper = freezable(hostPeers, {
    count: 1,
    options: { ...options, contacts: [sender.address] },
  });
  const [address] = await sleeper.next();
  await eventually(() => receiver.neighbours).toContain(address);
  await expectConnected([sender, receiver]);
  await freeze(sleeper.port.pid);
  await pause(2000);
  thaw(sleeper.port.pid);
  await eventually(() => receiver.neighbours).toContain(address);
  await pause(300);
  await expectConnected([sender, receiver]);
});

test('a broadcast straight after a long pause is delivered', async () => {
  const receiver = await start({ peerTimeout: 1000 });
  const options = { ...COMMON, contacts: [receiver.address], peerTimeout: 1000 };
  child(async ({ load, pause: rest }, given) => {
    const { GossipPeer: Peer } = await load('latchwork/gossip');
    const peer = await Peer.start(given);
    // A receiver that stalls drops its messages too, so the pause and its broadcast are repeated.
    for (; ; await rest(2000)) {
      await peer.waitForNeighbour();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2200);
      await peer.broadcast(Buffer.from('awake'));
    }
  }, options);
  await eventually(() => receiver.heard).toContain('awake');
});

test('closing waits for a busy neighbour to take the last broadcasts', async () => {
  const receiver = freezable(async ({ load, tell, hear }, options) => {
    const { GossipPeer: Peer } = await load('latchwork/gossip');
    const peer = await Peer.start({ ...options, peerTimeout: 30_000 });
    let count = 0;
    peer.on('message', () => count++);
    tell(peer.address);
    const sentCount = await hear();
    while (count < sentCount) await new Promise((resolve) => peer.once('message', resolve));
    return count;
  }, COMMON);
  const sender = await start({ contacts: [await receiver.next()], peerTimeout: 30_000 });
  await freeze(receiver.port.pid);
  let count = 0;
  const send = () => sender.broadcast(new Uint8Array(2 ** 20), { timeout: 100 });
  while (
    await send().then(
      () => true,
      () => false,
    )
  )
    count++;
  setTimeout(() => thaw(receiver.port.pid), 2000);
  await sender.close();
  expect(count).toBeGreaterThan(2);
  receiver.send(count);
  expect(await receiver.result).toBe(count);
});

test('events name the neighbour, the origin and a graceful leave', async () => {
  const first = await start();
  const second = await start({ contacts: [first.address] });
  expect(await once(second, 'discovered')).toEqual([first.address]);
  const payload = Buffer.from('sent');
  void second.broadcast(payload);
  payload.fill(0);
  expect(await once(first, 'message')).toEqual([
    new Uint8Array(Buffer.from('sent')),
    second.address,
  ]);
  await second.close();
  await eventually(() => first.gone).toEqual([[second.address, 'left']]);
  expect(await failureOf(second.broadcast(payload))).toMatchObject({ code: 'ERR_DISPOSED' });
  expect(await failureOf(first.waitForNeighbour({ timeout: 10 }))).toMatchObject({
    code: 'ERR_TIMEOUT',
  });
});

test('a frozen peer is noticed, holds broadcasts up only until then, and comes back', async () => {
  const options = { ...COMMON, peerTimeout: 2000 };
  const [sender, receiver] = await startMany(2, () => ({ ...options, broadcast: 'flood' }));
  const frozen = freezable(hostPeers, {
    count: 1,
    options: { ...options, contacts: [sender.address] },
  });
  const [address] = await frozen.next();
  await eventually(() => sender.neighbours.toSorted()).toEqual([address, receiver.address].sort());
  await freeze(frozen.port.pid);
  for (let left = 60; left > 0; left--) await sender.broadcast(new Uint8Array(2 ** 20));
  expect(sender.gone).toContainEqual([address, 'failed']);
  await eventually(() => receiver.heard.length).toBe(60);
  thaw(frozen.port.pid);
  await eventually(() => sender.neighbours).toContain(address);
});

test('a peer that pings and does not read is treated as failed', async () => {
  const transport = new MemoryTransport();
  const connect = transport.connect.bind(transport);
  transport.connect = (to, ...rest) =>
    Object.assign(connect(to, ...rest), to === 'slow' && { queuedBytes: 2 ** 22 });
  const options = { transport, peerTimeout: 200 };
  const peer = await start({ ...options, listen: 'quick' });
  const failures = [];
  peer.on('unreachable', (address, { message }) => failures.push([address, message]));
  await start({ ...options, listen: 'slow', contacts: ['quick'] });
  await eventually(() => failures).toContainEqual(['slow', 'The peer does not keep up']);
});

test('peers rejoin after a partition, and find a contact that starts late', async () => {
  const transport = new MemoryTransport();
  const optionsOf = (place) => ({
    transport,
    listen: `p${place}`,
    contacts: ['p0', 'p15'],
    peerTimeout: 300,
    shuffleInterval: 50,
  });
  const peers = await startMany(16, optionsOf);
  await expectConnected(peers);
  const island = peers.slice(8).map(({ address }) => address);
  transport.partition(island);
  await eventually(() =>
    peers
      .slice(0, 8)
      .flatMap(({ neighbours }) => neighbours)
      .filter((peer) => island.includes(peer)),
  ).toEqual([]);
  transport.heal();
  await expectConnected(peers);

  const early = await start({ ...optionsOf(16), contacts: ['late'] });
  await start({ ...optionsOf(17), listen: 'late', contacts: [] });
  expect(await early.waitForNeighbour()).toBe('late');
});

test('garbage and other groups are turned away', async () => {
  const [first, second] = await startMany(2);
  expect(await failureOf(start({ contacts: [first.address], group: 'other' }))).toMatchObject({
    code: 'ERR_INCOMPATIBLE',
  });
  const socket = connect(Number(first.address.split(':')[1]), '127.0.0.1').on('error', () => {});
  socket.write(`latchwork/1 gossip/1 ${COMMON.group}\n\x04\0\0\0\x03bad`);
  await new Promise((resolve) => socket.resume().on('close', resolve));
  await expectConnected([first, second]);
});

test('over TLS, only members’ certificates take part', async () => {
  const issue = newAuthority();
  const transport = new TcpTransport(issue('/OU=latchwork-member'));
  const peers = await startMany(3, () => ({ transport }));
  await expectConnected(peers);
  const tls = { ...issue('/CN=client').tls, isMember: () => true };
  const outsider = await start({
    transport: new TcpTransport({ tls }),
    contacts: [peers[0].address],
  });
  expect(outsider.neighbours).toEqual([]);
});

test('it runs over NATS', { tags: ['nats'] }, async () => {
  const server = await startNats();
  onTestFinished(server.stop);
  const transport = new NatsTransport({ servers: server.url });
  await expectConnected(await startMany(4, (place) => ({ transport, listen: `p${place}` })));
});

test('bad options and payloads are refused', async () => {
  const cases = [
    { activeView: 2 },
    { passiveView: 0 },
    { passiveWalk: 7 },
    { shuffleActive: 6 },
    { shuffleInterval: 0 },
    { window: 100 },
    { peerTimeout: '5' },
    { broadcast: 'tree' },
    { group: 'a b' },
    { contacts: ['nowhere'] },
    { tls: {} },
  ];
  expect(() => new TcpTransport({ ca: '' })).toThrow('inside options.tls');
  for (const options of cases)
    await expect(start(options)).rejects.toThrow(`options.${Object.keys(options)}`);
  const peer = await start();
  await expect(peer.broadcast('text')).rejects.toThrow(TypeError);
  expect(await failureOf(peer.broadcast(new Uint8Array(2 ** 20 + 1)))).toMatchObject({
    code: 'ERR_LIMIT',
  });
});
