import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { MemoryTransport } from 'latchwork/net';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { eventually, failureOf, Journal, startNode } from '../support/nodes.js';
import { ELECTION_MS, scenario, track } from '../support/scenarios.js';

const bytes = (value) => Buffer.from(value);
const alone = (more) =>
  startNode({ id: 'a', transport: new MemoryTransport(), stateMachine: new Journal(), ...more });

describe('a state machine', () => {
  test('is given no command until its snapshot has begun', async () => {
    const stateMachine = new Journal();
    let begin = null;
    stateMachine.snapshot = async function* () {
      await new Promise((resolve) => {
        begin = resolve;
      });
      yield bytes(JSON.stringify(this.lines));
    };
    const node = await alone({ stateMachine });
    await node.propose(bytes('before'));
    const taken = node.snapshot();
    await eventually(() => begin).not.toBeNull();
    const after = node.propose(bytes('after'));
    await pause(50);
    expect(stateMachine.lines).toEqual(['before']);
    begin();
    await Promise.all([taken, after]);
  });

  test.each([
    ['its own memory', (count) => count],
    [
      'a generator',
      function* (count) {
        yield Uint8Array.from(count);
      },
    ],
  ])('whose snapshot is %s has no command applied twice after a restart', async (_, snapshotOf) => {
    const newCounter = () => {
      const count = new Uint8Array(1);
      return {
        count,
        apply: () => void count[0]++,
        snapshot: () => snapshotOf(count),
        async restore(chunks) {
          for await (const chunk of chunks) count.set(chunk);
        },
      };
    };
    const directory = temporaryFolder();
    const node = await alone({ directory, stateMachine: newCounter() });
    const increment = () => node.propose(bytes(''));
    await increment();
    // As a slow disk would, this keeps the snapshot back until another command has been applied.
    const { wal } = node.replica.store;
    const save = wal.saveSnapshot.bind(wal);
    wal.saveSnapshot = (...values) => increment().then(() => save(...values));
    await node.snapshot();
    await node.close();
    const stateMachine = newCounter();
    await (await alone({ directory, stateMachine })).readIndex();
    expect(stateMachine.count[0]).toBe(2);
  });

  test('may give its snapshot as bytes, and a stream that fails is the node’s error', async () => {
    const stateMachine = Object.assign(new Journal(), { snapshot: () => bytes('[]') });
    const node = await alone({ stateMachine });
    await node.propose(bytes('a'));
    await node.snapshot();
    stateMachine.snapshot = () => createReadStream(join(temporaryFolder(), 'missing'));
    await node.propose(bytes('b'));
    const failed = once(node, 'error');
    expect((await failureOf(node.snapshot())).message).toMatch(/closed: ENOENT/);
    expect(await failed).toMatchObject([{ code: 'ENOENT' }]);
    expect(node.status()).toMatchObject({ role: 'follower', isReady: false });
  });

  test('cannot validate by a promise', async () => {
    const validating = (validate) =>
      alone({ stateMachine: Object.assign(new Journal(), { validate }) });
    await expect(validating(async () => {})).rejects.toThrow('validate must not be async');
    const node = await validating(() => Promise.reject(new Error('too late')));
    expect(await failureOf(node.propose(bytes('a')))).toMatchObject({
      code: 'ERR_REJECTED',
      outcome: 'none',
    });
  });

  test('that hangs on the leader has it hand over to one that does not', () =>
    scenario(5, {}, async ({ cluster, leader, followers }) => {
      const kv = await cluster.connect(Infinity, 'client');
      for (const { node } of [leader, followers[0]])
        node.replica.machine.apply = () => new Promise(() => {});
      expect(await kv.increment('n')).toBe(1n);
      expect(followers.slice(1)).toContain(cluster.leader);
    }));

  test('that is slow on every member costs no election', () =>
    scenario(3, {}, async ({ cluster, leader, sleep }) => {
      const kv = await cluster.connect(Infinity, 'client');
      const { term } = leader.node.status();
      for (const { node } of cluster.members)
        node.replica.machine.apply = () => new Promise(() => {});
      track(kv.increment('n'));
      await sleep(30 * ELECTION_MS);
      expect(leader.node.status()).toMatchObject({ role: 'leader', term });
    }));
});
