// A snapshot is a head, a record for each client, and then the state machine's own bytes. The head and
// the records are each behind their length as LEB128.

import { BinaryWriter } from '../../binary/writer.js';
import type { Chunks } from '../../core/chunk-source.js';
import { LatchworkError } from '../../core/errors.js';
import { AsyncBinaryReader } from '../../io/async-reader.js';
import { count, decode, encodeBriefly, record } from '../../net/schema.js';
import type { WriteAheadLog } from '../../wal/index.js';
import { membershipCodec } from '../core/entries.js';
import type { Base } from '../core/log.js';
import { Sessions, type StoredSession, sessionCodec } from './sessions.js';

const VERSION = 1;
const PIECE_BYTES = 64 * 1024;

const headCodec = record({
  version: count,
  index: count,
  term: count,
  membership: membershipCodec,
  clients: count,
});

export async function* snapshotBytes(
  base: Base,
  sessions: StoredSession[],
  state: Chunks<Uint8Array>,
): AsyncGenerator<Uint8Array, void> {
  const writer = new BinaryWriter();
  writer.writeFramedBytes(
    encodeBriefly(headCodec, { version: VERSION, ...base, clients: sessions.length }),
  );
  for (const session of sessions) {
    if (writer.writeFramedBytes(encodeBriefly(sessionCodec, session)).position < PIECE_BYTES)
      continue;
    yield writer.toBytes();
    writer.reset();
  }
  yield writer.toBytes();
  yield* state;
}

async function* restOf(reader: AsyncBinaryReader): AsyncGenerator<Uint8Array, void> {
  while (!(await reader.isAtEnd())) yield await reader.readBytes(reader.buffered);
}

/** Reads the log's current snapshot, and hands the state machine's part to `restore`. */
export async function readSnapshot(
  wal: WriteAheadLog,
  restore: (chunks: AsyncIterable<Uint8Array>) => void | Promise<void>,
): Promise<{ base: Base; sessions: Sessions }> {
  const reader = new AsyncBinaryReader(wal.readSnapshot(), { maxLength: 2 ** 30 });
  try {
    const head = await reader.readFramedBytes();
    if (head[0] !== VERSION)
      throw new LatchworkError(
        'ERR_INCOMPATIBLE',
        `The snapshot has format ${head[0]}, not ${VERSION}`,
      );
    const { index, term, membership, clients } = decode(headCodec, head);
    const sessions = new Sessions();
    for (let left = clients; left > 0; left--)
      sessions.load(decode(sessionCodec, await reader.readFramedBytes()));
    await restore(restOf(reader));
    return { base: { index, term, membership }, sessions };
  } finally {
    await reader.close();
  }
}
