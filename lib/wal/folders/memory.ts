import type { Folder, OpenFile } from './folder.js';

async function nothing(): Promise<void> {}

function memoryFile(): OpenFile {
  let bytes = Buffer.alloc(0);
  let size = 0;
  return {
    size: async () => size,
    read: async (position, length) =>
      Buffer.from(bytes.subarray(position, Math.min(size, position + length))),
    async write(parts, position) {
      let end = position;
      for (const part of parts) {
        if (end + part.length > bytes.length)
          bytes = Buffer.concat([bytes], Math.max(2 * bytes.length, end + part.length));
        bytes.set(part, end);
        end += part.length;
      }
      size = Math.max(size, end);
    },
    async truncate(length) {
      size = length;
    },
    sync: nothing,
    close: nothing,
  };
}

export function memoryFolder(): Folder {
  const files = new Map<string, OpenFile>();
  return {
    pathOf: (name) => name,
    list: async () => [...files.keys()],
    async open(name, mode) {
      if (mode === 'create') files.set(name, memoryFile());
      return files.get(name) as OpenFile;
    },
    async rename(from, to) {
      files.set(to, files.get(from) as OpenFile).delete(from);
    },
    remove: async (name) => void files.delete(name),
    sync: nothing,
    close: async () => files.clear(),
  };
}
