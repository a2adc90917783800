import { LatchworkError } from '../../core/errors.js';
import type { FileInput } from '../file-input.js';
import type { Block, Origin } from './window-decoder.js';

const BLOCK_BYTES = 256 * 1024;
/** 72 MiB, which covers the 64 MiB that xdelta3 searches by default. */
const MAX_BLOCKS = 288;

/** A file as an origin of copies. The block that was loaded longest ago makes room for the next. */
export class BlockCache implements Origin {
  size: number;
  readonly #file: FileInput;
  readonly #blocks = new Map<number, Block>();

  constructor(file: FileInput, size: number) {
    this.#file = file;
    this.size = size;
  }

  blockAt(position: number): Block | undefined {
    const block = this.#blocks.get(Math.floor(position / BLOCK_BYTES));
    // The last block of a file that is being written may have grown.
    return block !== undefined && position < block.start + block.bytes.length ? block : undefined;
  }

  async load(position: number): Promise<void> {
    const index = Math.floor(position / BLOCK_BYTES);
    const [oldest] =
      this.#blocks.size < MAX_BLOCKS || this.#blocks.has(index) ? [index] : this.#blocks.keys();
    const memory = this.#blocks.get(oldest)?.bytes.buffer ?? new ArrayBuffer(BLOCK_BYTES);
    this.#blocks.delete(oldest);
    const start = index * BLOCK_BYTES;
    const bytes = await this.#file.readFully(new Uint8Array(memory), start);
    if (start + bytes.length <= position)
      throw new LatchworkError('ERR_TRUNCATED', 'A file shrank while it was being read');
    this.#blocks.set(index, { start, bytes });
  }
}
