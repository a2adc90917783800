import type { BlockContent, Files } from './files.js';
import { BlockFile } from './format/block-file.js';
import { Damage, FILE_HEADER_BYTES } from './format/headers.js';
import { type Manifest, nameOf, restartAfter, type Segment } from './format/manifest.js';

/** Entries with no gap between them. */
interface Run {
  readonly first: number;
  last: number;
}

/** Every block that can be trusted, even behind damage, and `undefined` for each fault. */
async function* soundBlocks(
  { folder, keys }: Files,
  segment: Segment,
): AsyncGenerator<BlockContent | undefined> {
  const name = nameOf(segment);
  if (!(await folder.list()).includes(name)) return yield undefined;
  const blocks = await BlockFile.open(folder, name, 'read', keys, segment).catch((error) => {
    if (!(error instanceof Damage)) throw error;
  });
  const opened =
    blocks ?? new BlockFile(await folder.open(name, 'read'), segment, folder.pathOf(name), keys);
  try {
    if (blocks === undefined) yield undefined;
    for (let offset = FILE_HEADER_BYTES; offset < segment.bytes; ) {
      const block = await opened.blockAt(offset, segment.bytes);
      const text = block && opened.tryTextOf(block);
      yield block && text && { ...block, text };
      offset =
        block?.end ?? (await opened.findHeader(offset + 1, segment.bytes))?.offset ?? Infinity;
    }
  } finally {
    await opened.file.close();
  }
}

async function* blocksWithin(files: Files, segment: Segment): AsyncGenerator<BlockContent> {
  for await (const block of soundBlocks(files, segment)) {
    if (
      block?.count &&
      block.firstIndex <= segment.lastIndex &&
      block.firstIndex + block.count > segment.firstIndex
    )
      yield block;
  }
}

/**
 * The longest log without a gap that goes on from the snapshot, or from the start. What it needs of
 * damaged segments is copied into new ones. The manifest is left to the caller.
 */
export async function salvage(files: Files, stored: Manifest): Promise<Manifest> {
  // The tail's end is not known, so it is read as far as it goes, and always counts as damaged.
  const tail = stored.tail ? [{ ...stored.tail, bytes: 2 ** 52, lastIndex: Infinity }] : [];
  const all = [...stored.segments, ...tail];
  const runs: Run[] = [];
  const damaged = new Set<Segment>();
  let { commitIndex } = stored;
  for (const segment of all) {
    for await (const block of soundBlocks(files, segment)) {
      if (block === undefined) {
        damaged.add(segment);
        continue;
      }
      commitIndex = Math.max(commitIndex, block.commitIndex);
      const last = Math.min(segment.lastIndex, block.firstIndex + block.count - 1);
      if (last < block.firstIndex) continue;
      const run = runs.at(-1);
      if (run?.last === block.firstIndex - 1) run.last = last;
      else runs.push({ first: block.firstIndex, last });
    }
  }

  const covered = stored.snapshot?.index ?? 0;
  const kept = runs.find(({ first, last }) => first <= covered + 1 && last > covered);
  if (kept === undefined) return restartAfter(stored, covered);
  const firstIndex = Math.max(stored.firstIndex, kept.first);
  const segments = [];
  for (const segment of all) {
    const part = {
      ...segment,
      firstIndex: Math.max(segment.firstIndex, firstIndex),
      lastIndex: Math.min(segment.lastIndex, kept.last),
    };
    if (part.firstIndex > part.lastIndex) continue;
    segments.push(
      damaged.has(segment) ? await files.create(part, blocksWithin(files, part)) : part,
    );
  }
  commitIndex = Math.min(commitIndex, kept.last);
  return { ...stored, firstIndex, lastIndex: kept.last, commitIndex, segments, tail: undefined };
}
