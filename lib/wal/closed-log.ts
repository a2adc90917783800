import { constants } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LatchworkError } from '../core/errors.js';
import { makeFolderDurably, syncFile, syncFolder } from '../io/durable-files.js';
import { writeBackup } from './backup.js';
import { Files } from './files.js';
import { openDiskFolder } from './folders/disk.js';
import { FILE_HEADER_BYTES } from './format/headers.js';
import { Keyring, type LogKey } from './format/keys.js';
import {
  cutAfter,
  encodeManifest,
  filesOf,
  MANIFEST,
  type Manifest,
  nameOf,
  readManifest,
  restartAfter,
  type Segment,
  writeManifest,
} from './format/manifest.js';
import type { TailScan } from './format/segment.js';
import { hasLog, survey } from './recovery.js';

/** The first damage among the segments, and how much of that segment is sound. */
interface Fault {
  readonly error: Error;
  readonly segment: Segment;
  readonly sound: Segment;
  /** The highest that a sound block has. */
  readonly commitIndex: number;
}

function isDamage(error: unknown): error is Error {
  return ['ERR_CORRUPT', 'ENOENT'].includes((error as LatchworkError).code);
}

/** Gives up as little as it can: nothing more, if the damage is in entries that nobody needs. */
function withoutFault(state: Manifest, { segment, sound, commitIndex }: Fault): Manifest {
  const covered = state.snapshot?.index ?? 0;
  const mend = (all: readonly Segment[]): Segment[] =>
    all.map((each) => (each.id === sound.id ? sound : each));
  if (segment !== state.tail && segment.lastIndex <= covered) {
    const segments = state.segments.filter((each) => each.lastIndex > segment.lastIndex);
    return { ...state, firstIndex: segment.lastIndex + 1, segments };
  }
  if (segment !== state.tail && sound.lastIndex === segment.lastIndex)
    return { ...state, segments: mend(state.segments) };
  if (sound.lastIndex <= covered) return restartAfter(state, covered);
  const cut = cutAfter(state, sound.lastIndex);
  const committed = Math.min(sound.lastIndex, Math.max(state.commitIndex, commitIndex));
  return { ...cut, commitIndex: committed, segments: mend(cut.segments) };
}

/** An operator's view of a log that nobody has open. Only `repair` changes it. */
export class ClosedLog {
  readonly #files: Files;
  readonly #stored: Manifest;
  readonly #keyId: string;

  private constructor(files: Files, stored: Manifest, keyId: string) {
    this.#files = files;
    this.#stored = stored;
    this.#keyId = keyId;
  }

  static async use<T>(
    directory: string,
    keys: readonly LogKey[],
    work: (log: ClosedLog) => Promise<T>,
  ): Promise<T> {
    const keyring = new Keyring(null, keys);
    const files = new Files(await openDiskFolder(directory, false), keyring);
    try {
      if (!(await hasLog(files)))
        throw new LatchworkError('ERR_NOT_FOUND', `${directory} has no log`);
      const { state, keyId } = await readManifest(files.folder, keyring);
      return await work(new ClosedLog(files, state, keyId));
    } finally {
      await files.close();
    }
  }

  inspect(): Promise<TailScan> {
    return survey(this.#files, this.#stored);
  }

  /** Reads and checks every block. Rejects with the first damage. */
  async verify(): Promise<TailScan> {
    const scan = await this.inspect();
    const fault = await this.#findFault(scan.state);
    if (fault) throw fault.error;
    await this.#verifySnapshot();
    return scan;
  }

  async *backup(): AsyncGenerator<Uint8Array, void> {
    yield* writeBackup(this.#files, (await this.inspect()).state, this.#keyId);
  }

  /** Cuts the log before its first damage, after copying what that affects. Undefined if it is sound. */
  async repair(): Promise<{ damage: Error; state: Manifest; copy: string } | undefined> {
    const { folder, keys } = this.#files;
    const stored = this.#stored;
    await this.#verifySnapshot();
    const scan = await this.inspect().catch((error) =>
      isDamage(error) ? undefined : Promise.reject(error),
    );
    // If the tail's end cannot be told, it is read for as long as it is sound.
    const found = scan?.state ?? {
      ...stored,
      tail: stored.tail && { ...stored.tail, bytes: 2 ** 53, lastIndex: Infinity },
    };
    let state = found;
    let damage: Error | undefined;
    const changed = new Set<string>();
    for (let fault = await this.#findFault(state); fault; fault = await this.#findFault(state)) {
      damage = fault.error;
      changed.add(fault.sound.id);
      state = withoutFault(state, fault);
    }
    if (damage === undefined) return undefined;

    const untouched = new Set(
      filesOf(state)
        .filter(({ id }) => !changed.has(id))
        .map(nameOf),
    );
    const present = new Set(await folder.list());
    const affected = filesOf(stored)
      .map(nameOf)
      .filter((name) => !untouched.has(name) && present.has(name));
    const copy = folder.pathOf(`damaged-${new Date().toISOString().replaceAll(':', '-')}`);
    await makeFolderDurably(copy, 0o700);
    for (const name of [MANIFEST, ...affected]) {
      await copyFile(folder.pathOf(name), join(copy, name), constants.COPYFILE_FICLONE);
      await syncFile(join(copy, name));
    }
    await syncFolder(copy);
    await writeManifest(folder, encodeManifest(state, keys, this.#keyId));
    return { damage, state, copy };
  }

  async #findFault({ segments, tail }: Manifest): Promise<Fault | undefined> {
    let commitIndex = 0;
    for (const segment of tail ? [...segments, tail] : segments) {
      let sound = { ...segment, bytes: FILE_HEADER_BYTES, lastIndex: segment.firstIndex - 1 };
      try {
        for await (const [block, blocks] of this.#files.blocks(segment)) {
          blocks.textOf(block);
          const lastIndex = Math.min(segment.lastIndex, block.firstIndex + block.count - 1);
          sound = { ...sound, bytes: block.end, lastIndex };
          commitIndex = Math.max(commitIndex, block.commitIndex);
        }
      } catch (error) {
        if (!isDamage(error)) throw error;
        return { error, segment, sound, commitIndex };
      }
    }
    return undefined;
  }

  async #verifySnapshot(): Promise<void> {
    const { snapshot } = this.#stored;
    if (snapshot) for await (const _content of this.#files.contents(snapshot));
  }
}
