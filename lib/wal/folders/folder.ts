/** Nothing that is written lasts until `sync`. */
export interface OpenFile {
  size(): Promise<number>;
  /** Shorter only at the end of the file. The caller owns the result. */
  read(position: number, length: number): Promise<Buffer>;
  write(parts: readonly Uint8Array[], position: number): Promise<void>;
  truncate(length: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** All that a log asks of a file system. No change of names lasts until `sync`. */
export interface Folder {
  /** For messages. */
  pathOf(name: string): string;
  list(): Promise<string[]>;
  /** 'create' empties a file that exists. */
  open(name: string, mode: 'read' | 'write' | 'create'): Promise<OpenFile>;
  rename(from: string, to: string): Promise<void>;
  /** Does nothing if the file is missing. */
  remove(name: string): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}
