import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { KvClient, type KvEvent, type WatchOptions } from '../kv/index.js';
import { parseFlags, wholeNumber } from './flags.js';
import { CLIENT_FLAGS, connect } from './network.js';
import { UsageError } from './usage-error.js';

/** The key is missing, or the comparison has failed. */
const NO = 3;

interface Action {
  readonly arity: readonly [least: number, most: number];
  run(kv: KvClient, words: string[], watching: WatchOptions): Promise<boolean>;
}

async function print(output: string | Uint8Array): Promise<true> {
  if (!process.stdout.write(output)) await once(process.stdout, 'drain');
  return true;
}

/** A line of JSON each, so that no key or value can pass for another line. */
async function printAll(events: AsyncIterable<KvEvent>): Promise<true> {
  for await (const { key, value, revision } of events) {
    const bytes = value && Buffer.from(value);
    const isText = bytes === undefined || Buffer.from(bytes.toString()).equals(bytes);
    const content = isText
      ? { value: bytes?.toString() ?? null }
      : { base64: bytes.toString('base64') };
    await print(`${JSON.stringify({ key, ...content, revision })}\n`);
  }
  return true;
}

const ACTIONS: Record<string, Action> = {
  get: {
    arity: [1, 1],
    async run(kv, [key]) {
      const value = await kv.get(key);
      return value !== undefined && (await print(value)) && (!process.stdout.isTTY || print('\n'));
    },
  },
  put: {
    arity: [1, 2],
    run: async (kv, [key, value]) =>
      kv.put(key, value ?? (await buffer(process.stdin))).then(() => true),
  },
  delete: { arity: [1, 1], run: (kv, [key]) => kv.delete(key) },
  create: { arity: [2, 2], run: (kv, [key, value]) => kv.compareAndSet(key, undefined, value) },
  cas: {
    arity: [3, 3],
    run: (kv, [key, expected, value]) => kv.compareAndSet(key, expected, value),
  },
  increment: {
    arity: [1, 2],
    async run(kv, [key, by = '1']) {
      if (!/^-?\d+$/.test(by)) throw new UsageError('kv increment needs an integer to add');
      return print(`${await kv.increment(key, BigInt(by))}\n`);
    },
  },
  scan: { arity: [0, 1], run: (kv, [prefix]) => printAll(kv.scan(prefix)) },
  watch: { arity: [0, 1], run: (kv, [prefix], options) => printAll(kv.watch(prefix, options)) },
};

export async function kv(words: string[]): Promise<number> {
  const { values, positionals } = parseFlags(words, { ...CLIENT_FLAGS, after: { type: 'string' } });
  const [name, ...rest] = positionals;
  if (!Object.hasOwn(ACTIONS, name))
    throw new UsageError(`kv needs one of ${Object.keys(ACTIONS).join(', ')}`);
  const { arity, run } = ACTIONS[name];
  if (rest.length < arity[0] || rest.length > arity[1])
    throw new UsageError(`kv ${name} has the wrong number of arguments`);
  if (values.after !== undefined && name !== 'watch')
    throw new UsageError('--after is for kv watch');
  const after = wholeNumber('after', values.after);
  // As other tools do when a reader such as `head` has had enough.
  process.stdout.on('error', (error) => process.exit(error.code === 'EPIPE' ? 0 : 1));
  const client = new KvClient(await connect(values));
  try {
    return (await run(client, rest, { after, timeout: wholeNumber('timeout', values.timeout) }))
      ? 0
      : NO;
  } finally {
    await client.close();
  }
}
