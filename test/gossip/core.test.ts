import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../bench/harness/inputs.js';
import { GossipCore } from '../../dist/gossip/core/core.js';
import { messageCodec } from '../../dist/gossip/core/messages.js';
import { settingsOf } from '../../dist/gossip/options.js';
import { decode, encode } from '../../dist/net/schema.js';
import { Overlay } from '../sim/gossip/overlay.js';
import { node } from '../support/node.js';
import { isNative } from '../support/reaches.js';

/** A core whose neighbours are these letters, each with epoch 1. `take` empties what it has sent. */
function coreWith(neighbours, more = {}) {
  const [sent, events, next] = [[], [], seededRandom()];
  const core = new GossipCore(
    'self',
    { ...settingsOf({ listen: '' }), ...more },
    () => next() / 2 ** 32,
    {
      send: (to, message) =>
        sent.push({ to, ...decode(messageCodec, encode(messageCodec, message)) }),
      discovered: (peer) => events.push(`discovered ${peer}`),
      gone: (peer, reason) => events.push(`${reason} ${peer}`),
      deliver: ({ id }) => events.push(`message ${id}`),
    },
  );
  for (const peer of neighbours) core.step(peer, { type: 'neighbour', epoch: 1, isUrgent: true });
  sent.length = 0;
  events.length = 0;
  const take = (type?) =>
    sent.splice(0).filter((message) => type === undefined || message.type === type);
  const learn = (peers) => core.step('x', { type: 'shuffleReply', peers: [...peers] });
  return {
    core,
    views: core.views,
    events,
    take,
    learn,
    active: () => [...core.views.active.keys()].sort().join(''),
  };
}

const gossip = (id, more = {}) => ({
  type: 'gossip',
  id,
  origin: 'o',
  hops: 1,
  ageTicks: 0,
  payload: new Uint8Array(1),
  ...more,
});
const times = (count, act) => Array.from({ length: count }, (_, place) => act(place));
const summaryOf = (messages) => messages.map(({ type, to }) => `${type} ${to}`);

describe('HyParView', () => {
  test('a contact accepts JOIN, and sends FORWARDJOIN to each other neighbour', () => {
    const { core, take, active } = coreWith('abc');
    core.step('j', { type: 'join', epoch: 7 });
    expect(take()).toEqual([
      { to: 'j', type: 'accept', request: 7, epoch: 7 },
      ...[...'abc'].map((to) => ({ to, type: 'forwardJoin', peer: 'j', ttl: 6 })),
    ]);
    expect(active()).toBe('abcj');
  });

  test('FORWARDJOIN fills a passive view at PRWL, never turns back, and ends in a high-priority request', () => {
    const { core, views, take } = coreWith('abc');
    for (const ttl of [4, 3, 0]) core.step('a', { type: 'forwardJoin', peer: `j${ttl}`, ttl });
    const onward = expect.stringMatching(/^[bc]$/);
    expect(take()).toMatchObject([
      { to: onward, ttl: 3 },
      { to: onward, ttl: 2 },
      { to: 'j0', type: 'neighbour', isUrgent: true },
    ]);
    expect(views.passive).toEqual(['j3']);
  });

  test('a full active view rejects a low-priority request, and makes room for a high-priority one', () => {
    const { core, views, take, events } = coreWith('abcde');
    core.step('p', { type: 'neighbour', epoch: 2, isUrgent: false });
    core.step('u', { type: 'neighbour', epoch: 3, isUrgent: true });
    const [reject, accept, disconnect] = take();
    expect([reject, accept, disconnect]).toMatchObject([
      { to: 'p', type: 'reject' },
      { to: 'u', type: 'accept' },
      { type: 'disconnect', isLeaving: false },
    ]);
    expect([views.active.size, views.passive, events]).toEqual([
      5,
      ['p', disconnect.to],
      [`replaced ${disconnect.to}`, 'discovered u'],
    ]);
  });

  test('a contact that leaves is tried again, though it goes by another name, and no other peer is', () => {
    const { core, views, take } = coreWith('abc');
    views.join(['contact']);
    const [{ epoch }] = take('join');
    core.step('its name', { type: 'accept', request: epoch, epoch });
    core.step('its name', { type: 'disconnect', epoch, isLeaving: true });
    core.step('a', { type: 'disconnect', epoch: 1, isLeaving: true });
    times(2, () => core.heartbeat());
    expect(summaryOf(take('neighbour'))).toEqual(['neighbour contact']);
  });

  test('a peer that disconnects alive moves to the passive view, and one that leaves or fails is not', () => {
    const { core, views, events } = coreWith('abcdef', { activeSize: 6 });
    core.step('a', { type: 'disconnect', epoch: 1, isLeaving: false });
    core.step('b', { type: 'disconnect', epoch: 1, isLeaving: true });
    views.fail('c');
    expect([views.passive, events]).toEqual([['a'], ['replaced a', 'left b', 'failed c']]);
  });

  test('the active view is refilled from the passive view, skipping dead and full peers', () => {
    const { core, views, take, learn, active } = coreWith('abcde');
    learn('pqr');
    views.fail('a');
    const [dead] = take();
    views.fail(dead.to);
    const [full] = take();
    core.step(full.to, { type: 'reject', request: full.epoch });
    const [free] = take();
    expect([free.isUrgent, active()]).toEqual([false, 'bcde']);
    core.step(free.to, { type: 'accept', request: free.epoch, epoch: free.epoch });
    expect([active(), views.passive]).toEqual([`bcde${free.to}`, [full.to]]);
  });

  test('a shuffle names 3 active and 4 passive peers, and the reply takes the places of those', () => {
    const { views, take, learn } = coreWith('abcde', { passiveSize: 8 });
    learn('mnopqrst');
    views.shuffle();
    const [{ peers, ...shuffle }] = take();
    expect([shuffle, peers.filter((peer) => peer < 'f').length, peers.length]).toMatchObject([
      { origin: 'self', ttl: 6 },
      3,
      7,
    ]);
    learn(['self', 'a', ...'wxyz']);
    expect(views.passive.toSorted()).toEqual(
      [...'mnopqrstwxyz'].filter((peer) => !peers.includes(peer)),
    );
  });

  test('the end of a shuffle’s walk answers its origin with as many', () => {
    const { core, views, take, learn } = coreWith('abc');
    learn('mnopq');
    for (const ttl of [2, 1])
      core.step('a', { type: 'shuffle', origin: 'o!', ttl, peers: ['y', 'z'] });
    expect(take()).toMatchObject([
      { type: 'shuffle', ttl: 1 },
      { to: 'o!', type: 'shuffleReply', peers: { length: 3 } },
    ]);
    expect(views.passive.slice(5)).toEqual(['o!', 'y', 'z']);
  });

  test('a silent neighbour fails after five heartbeats, and any message resets the count', () => {
    const { core, events } = coreWith('ab');
    const heartbeat = () => [core.step('a', { type: 'prune' }), core.heartbeat()];
    times(5, heartbeat);
    expect(events).toEqual([]);
    heartbeat();
    expect(events).toEqual(['failed b']);
  });

  test('requests that cross make one link', () => {
    const overlay = new Overlay(1);
    const peers = [overlay.add(['1']), overlay.add(['0'])];
    overlay.settle();
    expect([peers.map(({ core }) => core.views.active.size), overlay.oneSidedLinks]).toEqual([
      [1, 1],
      [],
    ]);
  });

  test('a link that only one end has is ended by a ping', () => {
    const { core, take } = coreWith('a');
    for (const [from, epoch] of [
      ['a', 1],
      ['a', 2],
      ['z', 3],
    ])
      core.step(from, { type: 'ping', epoch });
    expect(take()).toMatchObject([
      { to: 'a', type: 'disconnect', epoch: 2 },
      { to: 'z', type: 'disconnect', epoch: 3 },
    ]);
  });
});

describe('changing the views on request', () => {
  /** Returns the peers of a new overlay within `overlay`, which know no others. */
  function grow(overlay, size) {
    const contact = String(overlay.peers.length);
    return times(size, () => {
      const peer = overlay.add([contact]);
      overlay.settle();
      return peer;
    });
  }

  test.each([
    [2, 2, 1],
    [6, 30, 1],
    [30, 6, 1],
    [6, 30, 16],
  ])(
    'overlays of %i and %i merge when one peer joins through %i of the other',
    (ours, theirs, count) => {
      for (let seed = 1; seed <= 25; seed++) {
        const overlay = new Overlay(seed);
        const [joiner, contacts] = [
          grow(overlay, ours).at(-1),
          grow(overlay, theirs).slice(-count),
        ];
        times(5, () => overlay.cycle());
        const outcomes = [];
        for (const { address } of contacts)
          joiner.core.views.joinThrough(address, (outcome) => outcomes.push(outcome));
        overlay.settle();
        expect(outcomes).toEqual(Array(count).fill('accepted'));
        expect([seed, overlay.broadcast().reliability, overlay.oneSidedLinks]).toEqual([
          seed,
          1,
          [],
        ]);
      }
    },
  );

  test.each(['disconnect', 'reportFailure'])(
    'an overlay stays whole through %s of live peers',
    (call) => {
      const overlay = Overlay.grown(1, 60);
      for (const { core } of overlay.peers) {
        const [neighbour] = core.views.active.keys();
        expect(core.views[call](neighbour)).toBe(true);
        overlay.cycle();
      }
      times(2, () => overlay.cycle());
      expect([overlay.broadcast().reliability, overlay.oneSidedLinks]).toEqual([1, []]);
    },
  );

  test('two peers that have only each other stay apart for ten heartbeats, and then link again', () => {
    const overlay = new Overlay(1);
    const [first, second] = grow(overlay, 2);
    second.core.views.disconnect(first.address);
    const sizes = times(12, () => overlay.cycle() ?? second.core.views.active.size);
    expect([sizes.join(''), overlay.oneSidedLinks]).toEqual(['000000000011', []]);
  });

  test('a dropped neighbour is replaced by another, and may come back only by JOIN', () => {
    const { core, views, take, learn, events, active } = coreWith('abc');
    learn('p');
    expect([views.disconnect('a'), views.disconnect('a')]).toEqual([true, false]);
    expect(summaryOf(take())).toEqual(['disconnect a', 'neighbour p']);
    expect([views.passive, events]).toEqual([['p', 'a'], ['replaced a']]);
    for (const isUrgent of [false, true]) core.step('a', { type: 'neighbour', epoch: 2, isUrgent });
    expect([summaryOf(take()), active()]).toEqual([['reject a'], 'bc']);
    core.step('a', { type: 'join', epoch: 3 });
    expect(active()).toBe('abc');
  });

  test('a later JOIN replaces a request that could be rejected', () => {
    const { core, views, take, learn } = coreWith('abc');
    learn('p');
    views.shuffle();
    const [request] = take('neighbour');
    const outcomes = [];
    views.joinThrough('p', (outcome) => outcomes.push(outcome));
    const [{ epoch }] = take('join');
    core.step('p', { type: 'reject', request: request.epoch });
    core.step('p', { type: 'accept', request: epoch, epoch });
    expect(outcomes).toEqual(['accepted']);
  });

  test('a later contact that is silent fails, and is not tried again', () => {
    const { core, views, take } = coreWith('');
    const outcomes = [];
    views.joinThrough('silent', (outcome) => outcomes.push(outcome));
    times(100, () => core.heartbeat());
    expect([outcomes, summaryOf(take())]).toEqual([['failed'], ['join silent']]);
  });

  test('a lone peer tries the contacts of its start, and the last 16 that accepted it since', () => {
    const { core, views, take } = coreWith('');
    views.join(['first']);
    for (const contact of ['first', ...times(20, (place) => `later${place}`)]) {
      views.joinThrough(contact, () => {});
      const { epoch } = take('join').at(-1);
      core.step(contact, { type: 'accept', request: epoch, epoch });
      core.step(contact, { type: 'disconnect', epoch, isLeaving: true });
    }
    times(40, () => core.heartbeat());
    expect(new Set(take().map(({ to }) => to))).toEqual(
      new Set(['first', ...times(16, (place) => `later${place + 4}`)]),
    );
  });
});

describe('Plumtree', () => {
  test('a duplicate is not delivered and prunes its link, which then carries only ids', () => {
    const { core, take, events } = coreWith('abc');
    for (const from of 'ab') core.step(from, gossip(1));
    expect(summaryOf(take())).toEqual(['gossip b', 'gossip c', 'prune b']);
    for (const id of [2, 3]) core.step('a', gossip(id));
    core.tree.tick();
    expect(take()).toMatchObject([
      { to: 'c', id: 2, hops: 2 },
      { to: 'c', id: 3 },
      { to: 'b', type: 'announce', ids: [2, 3] },
    ]);
    expect(events).toEqual(['message 1', 'message 2', 'message 3']);
  });

  test('a missing payload is asked of each announcer in turn, and one that comes is not', () => {
    const { core, take } = coreWith('abc');
    for (const from of 'ab') core.step(from, { type: 'announce', ids: [1, 2] });
    core.step('c', gossip(2));
    const grafts = times(
      12,
      () =>
        core.tree.tick() ??
        take('graft')
          .map(({ to, ids }) => `${to}${ids}`)
          .join(),
    );
    expect([grafts.join('.'), core.tree.isWaiting]).toEqual(['....a1...b1....', false]);
  });

  test('a graft gets the payload, and makes the link eager', () => {
    const { core, take } = coreWith('ab');
    core.step('b', { type: 'prune' });
    core.step('a', gossip(1));
    core.step('b', { type: 'graft', ids: [1, 1, 9] });
    core.step('a', gossip(2));
    expect(take().map(({ to, id }) => to + id)).toEqual(['b1', 'b2']);
  });

  test('a peer that is leaving sends the last payloads on its lazy links', () => {
    const { core, take } = coreWith('ab');
    core.step('b', { type: 'prune' });
    core.step('a', gossip(1));
    core.tree.pushToLazyPeers();
    expect(summaryOf(take())).toEqual(['gossip b']);
  });

  test('flooding prunes nothing', () => {
    const { core, take } = coreWith('ab', { floods: true });
    core.step('b', { type: 'prune' });
    for (const from of 'ab') core.step(from, gossip(1));
    expect(summaryOf(take())).toEqual(['gossip b']);
  });

  test('a message that new peers have forwarded for half a window goes no further', () => {
    const { core, take } = coreWith('a');
    for (const ageTicks of [295, 296]) core.step('a', gossip(ageTicks, { ageTicks }));
    times(5, () => core.tree.tick());
    core.step('a', { type: 'graft', ids: [295, 296] });
    expect(take()).toMatchObject([{ id: 295, ageTicks: 300 }]);
  });
});

describe('known faults', () => {
  test('a late disconnect does not remove a peer that has just been added again', () => {
    const { core, active } = coreWith('abc');
    core.step('a', { type: 'neighbour', epoch: 2, isUrgent: false });
    core.step('a', { type: 'disconnect', epoch: 1, isLeaving: false });
    expect(active()).toBe('abc');
    core.step('a', { type: 'disconnect', epoch: 2, isLeaving: false });
    expect(active()).toBe('bc');
  });

  test.each([1, 2, 3, 4, 5])('many peers that join at once form no island (seed %i)', (seed) => {
    const overlay = new Overlay(seed);
    times(300, () => overlay.add(['0', '1', '2']));
    overlay.settle();
    expect([overlay.broadcast().reliability, overlay.oneSidedLinks]).toEqual([1, []]);
  });

  test.each([
    [[12, 12, 12, 12, 12, 12, 5], 30],
    [[9, 9, 9, 9, 3], 30],
    [Array(8).fill(3), 1],
  ])('views of %j with %i in reserve come to rest', (sizes, passiveView) => {
    for (let seed = 1; seed <= 15; seed++) {
      const overlay = new Overlay(seed);
      for (const activeView of sizes) overlay.add(['0'], { activeView, passiveView });
      times(5, () => overlay.cycle());
      overlay.fail(0.25);
      times(5, () => overlay.cycle());
      expect(overlay.oneSidedLinks).toEqual([]);
    }
  });

  test('a partition heals, though both sides have long filled their views', () => {
    const overlay = Overlay.grown(1, 100);
    overlay.passes = (from, to) => from.address % 2 === to.address % 2;
    times(150, () => overlay.cycle());
    expect(overlay.broadcast().reliability).toBe(0.5);
    overlay.passes = undefined;
    times(64, () => overlay.cycle());
    expect(overlay.broadcast().reliability).toBe(1);
  });

  test('rejoining backs off, stops in the end, and is only for failures', () => {
    const { core, views, take } = coreWith('abcde');
    core.step('a', { type: 'disconnect', epoch: 1, isLeaving: true });
    views.fail('b');
    const tries = [];
    for (let heartbeat = 1; heartbeat < 90_000; heartbeat++) {
      for (const peer of 'cde') views.noteAlive(peer);
      views.heartbeat();
      for (const { to } of take('neighbour')) views.fail(tries.push([to, heartbeat]) && to);
    }
    expect(tries.slice(0, 8)).toEqual(
      [2, 4, 8, 16, 32, 64, 128, 192].map((heartbeat) => ['b', heartbeat]),
    );
    expect(tries.at(-1)[1]).toBeLessThanOrEqual(86_400);
  });

  test('seen messages are forgotten after the window, or when there are too many', () => {
    const { core } = coreWith('', { maxSeen: 100 });
    times(101, (id) => core.step('a', gossip(id)));
    const { recent } = core.tree;
    times(60, () => core.heartbeat());
    expect([recent.has(0), recent.has(1), recent.get(1)]).toEqual([false, true, undefined]);
    core.heartbeat();
    expect(recent.has(100)).toBe(false);
  });

  test('announcements and grafts come in batches that fit a frame', () => {
    const { core, take } = coreWith('ab');
    core.step('b', { type: 'prune' });
    times(2500, (id) => core.step('a', gossip(id)));
    times(3, (batch) =>
      core.step('a', { type: 'announce', ids: times(1000, (id) => 1e6 + 1000 * batch + id) }),
    );
    times(5, () => core.tree.tick());
    expect(take().map(({ type, ids }) => `${type} ${ids.length}`)).toEqual([
      'announce 1024',
      'announce 1024',
      'announce 452',
      'graft 1024',
      'graft 1024',
      'graft 952',
    ]);
  });
});

// The core is the same on both backends.
test.runIf(isNative)(
  'a thousand simulated peers meet the papers’ figures',
  { timeout: 180_000 },
  () => {
    const { status, stderr } = node(['test/sim/run.js', 'gossip'], { timeout: 170_000 });
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  },
);
