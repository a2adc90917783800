import { readFileSync } from 'node:fs';
import type { LogKey } from '../wal/index.js';
import { UsageError } from './usage-error.js';

export const KEY_FLAGS = { 'key-file': { type: 'string', multiple: true } } as const;

/** In place of a file, for no encryption. */
export const NO_KEY = 'none';

function readKey(path: string): LogKey {
  if (path === NO_KEY) return null;
  const content = readFileSync(path);
  if (content.length === 32) return content;
  const text = content.toString().trim();
  if (/^[0-9a-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  throw new UsageError(`${path} must hold a key as 32 bytes or 64 hex digits`);
}

/** The current key, and then the old ones. */
export function keysOf(values: { 'key-file'?: string[] | undefined }): LogKey[] {
  return (values['key-file'] ?? []).map(readKey);
}
