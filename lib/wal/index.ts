export type { LogEntry, NewEntry } from './format/entries.js';
export type { LogKey } from './format/keys.js';
export type { SnapshotInfo } from './format/manifest.js';
export { type LogOptions, WriteAheadLog } from './log.js';
