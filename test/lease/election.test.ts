import { LeaderElection } from 'latchwork/lease';
import { expect, test } from 'vitest';
import { leaseRig, refuse } from '../support/lease-rig.js';

function rig() {
  const parts = leaseRig();
  const join = (store) => new LeaderElection(store, 'job', parts.options);
  return {
    ...parts,
    first: join(parts.store),
    second: join(parts.shared),
    observer: join(parts.shared),
  };
}

test('an observer sees each leader once, with rising terms', async () => {
  const { first, second, observer, clock } = rig();
  const changes = observer.observe();
  const next = async () => (await changes.next()).value;
  expect(await next()).toBeUndefined();
  await first.campaign('one');
  expect(await next()).toMatchObject({ value: 'one', fencingToken: 1n });
  const [campaign, change] = [second.campaign('two'), next()];
  await clock.advance(5000);
  expect([first.isLeader, second.isLeader]).toEqual([true, false]);
  await first.resign();
  const { fencingToken } = await campaign;
  expect((await change) ?? (await next())).toMatchObject({ value: 'two', fencingToken });
  expect([first.isLeader, second.isLeader, fencingToken > 1n]).toEqual([false, true, true]);
});

test('a leader that is cut off steps down before another is elected', async () => {
  const { first, second, store, clock } = rig();
  const { signal } = await first.campaign('one');
  store.fault = refuse;
  const hadSteppedDown = second.campaign('two').then(() => signal.aborted);
  await clock.advance(1100);
  expect(await hadSteppedDown).toBe(true);
  expect((await second.leader()).value).toBe('two');
});

test('resigning ends a campaign, and an abort ends an observation', async () => {
  const { first, second, observer } = rig();
  await first.campaign('one');
  await expect(first.campaign('again')).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  const campaign = second.campaign('two').catch((error) => error.code);
  await second.resign();
  expect(await campaign).toBe('ERR_CANCELLED');
  const controller = new AbortController();
  const changes = observer.observe(controller);
  await changes.next();
  const waiting = changes.next();
  controller.abort('enough');
  await expect(waiting).rejects.toBe('enough');
});
