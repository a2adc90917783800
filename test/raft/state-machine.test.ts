import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { MemoryTransport } from 'latchwork/net';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { eventually, failureOf, Journal, startNode } from '../support/nodes.js';
import { scenario } from '../support/scenarios.js';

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

  test('that hangs on the leader costs it the leadership, and the call completes', () =>
    scenario(3, {}, async ({ cluster, leader, leaderOtherThan }) => {
      const kv = await cluster.connect(Infinity, 'client');
      leader.node.replica.machine.apply = () => new Promise(() => {});
      expect(await kv.increment('n')).toBe(1n);
      expect(await leaderOtherThan(leader)).not.toBe(leader);
    }));
});
