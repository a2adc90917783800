import { forceNewCluster, type RaftClient } from '../raft/index.js';
import { rethrowRestoreFailure } from './backup-file.js';
import { parseFlags } from './flags.js';
import { KEY_FLAGS, keysOf } from './key-files.js';
import { CLIENT_FLAGS, connect } from './network.js';
import { withProgress } from './progress.js';
import { printTable } from './table.js';
import { UsageError } from './usage-error.js';

async function list(client: RaftClient, asJson: boolean): Promise<void> {
  const { members, leader } = await client.status();
  if (asJson) return void process.stdout.write(`${JSON.stringify(members, null, 2)}\n`);
  const hasProblem = members.some(({ problem }) => problem);
  printTable([
    ['ID', 'ADDRESS', 'ROLE', 'ACTIVE', 'MATCH', ...(hasProblem ? ['PROBLEM'] : [])],
    ...members.map(({ id, address, role, isActive, matchIndex, problem }) => [
      id,
      address,
      id === leader ? 'leader' : role,
      isActive ? 'yes' : 'no',
      matchIndex,
      ...(problem ? [problem] : []),
    ]),
  ]);
}

async function force(words: string[]): Promise<number> {
  const text = { type: 'string' } as const;
  const { values, positionals } = parseFlags(words, {
    id: text,
    dir: text,
    backup: text,
    ...KEY_FLAGS,
  });
  const { id, dir: directory, backup } = values;
  if (id === undefined || directory === undefined || positionals.length > 0)
    throw new UsageError('members force-new needs --id and --dir');
  const [key, ...oldKeys] = keysOf(values);
  await withProgress('Forcing a new cluster', async (progress) => {
    const chunks = backup === undefined ? undefined : await progress.read(backup);
    const forcing = forceNewCluster({ id, directory, backup: chunks, key, oldKeys });
    await (chunks ? forcing.catch(rethrowRestoreFailure) : forcing);
  });
  process.stdout.write(`${directory} now holds a new cluster, whose only member is ${id}.\n`);
  return 0;
}

export async function members(words: string[]): Promise<number> {
  if (words[0] === 'force-new') return force(words.slice(1));
  const { values, positionals } = parseFlags(words, { ...CLIENT_FLAGS, json: { type: 'boolean' } });
  const [action = 'list', ...ids] = positionals;
  const isChange = ['promote', 'demote', 'remove'].includes(action) && ids.length > 0;
  if (
    !isChange &&
    !(action === 'list' && ids.length === 0) &&
    !(action === 'transfer' && ids.length < 2)
  )
    throw new UsageError(
      'members takes list, promote ID..., demote ID..., remove ID..., transfer [ID] or force-new',
    );
  const client = await connect(values, action !== 'list');
  try {
    if (isChange)
      await withProgress('Changing the members', () => client.changeMembers({ [action]: ids }));
    if (action === 'transfer') await client.transferLeadership(ids[0]);
    await list(client, values.json ?? false);
    return 0;
  } finally {
    await client.close();
  }
}
