import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { LatchworkError, messageOf } from '../../core/errors.js';
import { makeFolderDurably, syncFolder, writeNewFile } from '../../io/durable-files.js';
import { checkDirectory } from '../../io/file-arguments.js';
import { codeOf, unless } from '../../io/system-errors.js';
import { checkLeaseName, type LeaseStore, type StoredValue, unavailable } from '../store.js';
import { decodeValueFile, encodeValueFile } from './value-file.js';

// A lease is a folder with one empty file, VERSION-ID.head, which points at VERSION-ID.value. A
// write adds its value file and then renames the head. Of rivals only one finds the old head still
// there, and no name ever returns, so that rename is the compare-and-set. There is no lock for a
// paused or dead writer to hold.
const ENTRY = /^(\d+)-([0-9a-f-]{36})\.(head|value)$/;

/** A head moves under a reader only when a write succeeds, so this is far beyond need. */
const MAX_READS = 100;
const FINAL_ERRORS = ['EACCES', 'EPERM', 'EROFS', 'ENOTDIR', 'EEXIST', 'ENAMETOOLONG'];

interface Head {
  readonly version: bigint;
  readonly stem: string;
  readonly entries: readonly string[];
}

/** Leases in a folder of a local file system, shared by the processes of one host. Writes are synced. */
export class FileLeaseStore implements LeaseStore {
  readonly #directory: string;

  /** The folder is created at the first write. */
  constructor(directory: string | URL) {
    this.#directory = checkDirectory(directory);
  }

  get(name: string): Promise<StoredValue | undefined> {
    return this.#inFolder(name, async (folder) => {
      for (let reads = 0; reads < MAX_READS; reads++) {
        const head = await this.#findHead(folder);
        if (head === undefined) return undefined;
        const path = join(folder, `${head.stem}.value`);
        const content = await readFile(path).catch(unless('ENOENT'));
        if (content !== undefined)
          return { version: head.version, ...decodeValueFile(path, content) };
      }
      throw new LatchworkError('ERR_CORRUPT', `${folder} has lost its value file`);
    });
  }

  compareAndSet(name: string, expected: bigint, value: string): Promise<bigint | undefined> {
    return this.#inFolder(name, async (folder) => {
      const head = await this.#findHead(folder);
      if ((head?.version ?? 0n) !== expected) return undefined;
      const stem = `${expected + 1n}-${randomUUID()}`;
      const content = encodeValueFile(name, value);
      const won = head
        ? await this.#advance(folder, head, stem, content)
        : await this.#create(folder, stem, content);
      return won ? expected + 1n : undefined;
    });
  }

  /** The folder gets its name only when it is complete, and never replaces one that has entries. */
  async #create(folder: string, stem: string, content: string): Promise<boolean> {
    await makeFolderDurably(this.#directory, 0o700);
    const draft = join(this.#directory, `.draft-${stem}`);
    try {
      await mkdir(draft);
      await writeNewFile(join(draft, `${stem}.value`), content);
      await writeNewFile(join(draft, `${stem}.head`), '');
      await syncFolder(draft);
      if (!(await rename(draft, folder).then(() => true, unless('ENOTEMPTY', 'EEXIST'))))
        return false;
      await syncFolder(this.#directory);
      return true;
    } finally {
      await rm(draft, { recursive: true, force: true });
    }
  }

  async #advance(folder: string, head: Head, stem: string, content: string): Promise<boolean> {
    const valuePath = join(folder, `${stem}.value`);
    await writeNewFile(valuePath, content);
    await syncFolder(folder);
    if (
      !(await rename(join(folder, `${head.stem}.head`), join(folder, `${stem}.head`)).then(
        () => true,
        unless('ENOENT'),
      ))
    ) {
      await rm(valuePath, { force: true });
      return false;
    }
    await syncFolder(folder);
    // The creator may have died before it synced the folder's own name.
    if (head.version === 1n) await syncFolder(this.#directory);

    // No head can point at these again: the last value, and those of rivals that lost or died.
    const stale = head.entries.filter((entry) => {
      const [, version, , kind] = ENTRY.exec(entry) ?? [];
      return kind === 'value' && BigInt(version) <= head.version + 1n;
    });
    await Promise.allSettled(stale.map((entry) => rm(join(folder, entry))));
    return true;
  }

  async #findHead(folder: string): Promise<Head | undefined> {
    // A listing during a rename may show both names, or neither.
    for (let reads = 0; reads < MAX_READS; reads++) {
      const entries = await readdir(folder).catch(unless('ENOENT'));
      if (entries === undefined) return undefined;
      let head: Head | undefined;
      for (const entry of entries) {
        const [, version, id, kind] = ENTRY.exec(entry) ?? [];
        if (kind === 'head' && BigInt(version) > (head?.version ?? 0n))
          head = { version: BigInt(version), stem: `${version}-${id}`, entries };
      }
      if (head !== undefined) return head;
    }
    throw new LatchworkError('ERR_CORRUPT', `${folder} has lost its head file`);
  }

  async #inFolder<T>(name: string, work: (folder: string) => Promise<T>): Promise<T> {
    const folder = join(
      this.#directory,
      createHash('sha256').update(checkLeaseName(name)).digest('hex'),
    );
    try {
      return await work(folder);
    } catch (cause) {
      if (cause instanceof LatchworkError) throw cause;
      if (!FINAL_ERRORS.includes(codeOf(cause))) throw unavailable(this.#directory, cause);
      throw new LatchworkError(
        'ERR_ACCESS',
        `${this.#directory} cannot hold leases: ${messageOf(cause)}`,
        { cause },
      );
    }
  }
}
