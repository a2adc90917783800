import { checkObject, checkString, outOfRange } from '../../core/arguments.js';
import { LatchworkError } from '../../core/errors.js';

/** Where a named object is. */
export interface NameOptions {
  /** An existing folder for the object's file. By default, one in /dev/shm for this user alone. */
  directory?: string | undefined;
}

// Importing a built-in module loads all that it can offer, which takes milliseconds.
const { lstatSync, mkdirSync } = process.getBuiltinModule('node:fs');
const { join, resolve, toNamespacedPath } = process.getBuiltinModule('node:path');

const SHARED_FOLDERS: Partial<Record<string, string>> = { linux: '/dev/shm', darwin: '/tmp' };
const SUFFIX = '.latch';
/** With the suffix, within the 255 bytes of a file name. */
const MAX_ENCODED_NAME_BYTES = 240;

/** Windows has no such number, and its addon reports 0 for every file. */
export function currentUser(): number {
  return process.geteuid?.() ?? 0;
}

/** Anybody can create things in /dev/shm, so the folder is checked each time, not trusted. */
function privateFolder(): string {
  // Not TMPDIR where there is a choice: two processes could disagree on it, and so have two locks.
  const base = SHARED_FOLDERS[process.platform] ?? process.getBuiltinModule('node:os').tmpdir();
  const folder = join(base, `latchwork-${currentUser()}`);
  let stats = lstatSync(folder, { throwIfNoEntry: false });
  if (stats === undefined) {
    mkdirSync(folder, { mode: 0o700, recursive: true });
    stats = lstatSync(folder);
  }
  const isPrivate =
    process.platform === 'win32' || (stats.uid === currentUser() && (stats.mode & 0o077) === 0);
  if (stats.isDirectory() && isPrivate) return folder;
  throw new LatchworkError('ERR_ACCESS', `${folder} is not a folder private to this user`);
}

/** Beyond Linux, file systems ignore case, and Windows forbids stars and the names of its devices. */
function fileNameOf(name: string): string {
  const encoded = encodeURIComponent(name);
  if (process.platform === 'linux') return encoded;
  return encoded.replace(/%..|[A-Z*]|^./g, (found) =>
    found.length > 1 ? found : `%${found.charCodeAt(0).toString(16)}`,
  );
}

/** Any text is a name. It is percent-encoded, so it never means anything to the file system. */
export function pathOf(name: string, options: NameOptions): string {
  const encoded = checkString('name', name).isWellFormed() ? fileNameOf(name) : '';
  if (encoded.length === 0 || encoded.length > MAX_ENCODED_NAME_BYTES) {
    throw outOfRange(
      'name',
      `text of 1 to ${MAX_ENCODED_NAME_BYTES} bytes when percent-encoded`,
      name,
    );
  }
  const { directory } = checkObject('options', options);
  if (directory === undefined) return toNamespacedPath(join(privateFolder(), encoded + SUFFIX));
  if (checkString('options.directory', directory) === '' || directory.includes('\0')) {
    throw outOfRange('options.directory', 'a path', directory);
  }
  return toNamespacedPath(resolve(directory, encoded + SUFFIX));
}
