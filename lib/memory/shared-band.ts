import { advanceGeneration } from '../backend/fallback/pool.js';
import { kernels } from '../backend/index.js';
import type { PoolSettings } from './pool-options.js';
import { type Band, Loan, type Rental, type RentalTicket } from './rental.js';

export interface BlockTicket extends RentalTicket {
  readonly arena: string;
  readonly size: number;
  readonly index: number;
  readonly generation: number;
}

const NOTHING = new Uint8Array(0);

/** Keeps blocks, and the tables before them, on cache lines of their own. */
function alignUp(bytes: number): number {
  return Math.ceil(bytes / 64) * 64;
}

function bitmapWords(blocks: number): number {
  return Math.ceil(blocks / 32);
}

function tableBytes(blocks: number): number {
  return alignUp(4 * (bitmapWords(blocks) + blocks));
}

/** A band in shared memory: the bitmap and generations of native/pool/band.h, then the blocks. */
export class SharedBand implements Band {
  readonly size: number;
  readonly #arena: string;
  readonly #clears: boolean;
  readonly #bitmap: Int32Array;
  readonly #generations: Int32Array;
  readonly #blocksOffset: number;
  readonly #blocks = new Map<number, Uint8Array>();

  static byteLength(size: number, blocks: number): number {
    return tableBytes(blocks) + blocks * alignUp(size);
  }

  constructor(
    size: number,
    settings: PoolSettings,
    arena: string,
    buffer: SharedArrayBuffer,
    offset: number,
  ) {
    const blocks = settings.maxBuffersPerBand;
    this.size = size;
    this.#arena = arena;
    this.#clears = settings.clearAfterUse;
    this.#bitmap = new Int32Array(buffer, offset, bitmapWords(blocks));
    this.#generations = new Int32Array(buffer, offset + this.#bitmap.byteLength, blocks);
    this.#blocksOffset = offset + tableBytes(blocks);
    // Bits past the last block count as rented for good.
    if (blocks % 32 !== 0) Atomics.or(this.#bitmap, blocks >> 5, -1 << (blocks % 32));
  }

  rent(): Rental | undefined {
    const index = kernels.claimBlock(this.#bitmap);
    if (index < 0) return undefined;
    // Only a block's holder changes its generation, and the claim ordered this read after that.
    return new Loan(this.#block(index), this, index, this.#generations[index]);
  }

  takeBack(bytes: Uint8Array, index: number, generation: number): void {
    const toClear = this.#clears ? bytes : NOTHING;
    kernels.releaseBlock(this.#bitmap, this.#generations, index, generation, toClear);
  }

  ticket(_bytes: Uint8Array, index: number, generation: number): BlockTicket {
    return { kind: 'RentalTicket', arena: this.#arena, size: this.size, index, generation };
  }

  /** Nothing if the ticket has been used. */
  adopt({ index, generation }: BlockTicket): Rental | undefined {
    if (!advanceGeneration(this.#generations, index, generation)) return undefined;
    return new Loan(this.#block(index), this, index, (generation + 1) | 0);
  }

  count(): { rented: number; idle: number } {
    let idle = 0;
    for (let index = 0; index < this.#bitmap.length; index++) {
      for (let free = ~Atomics.load(this.#bitmap, index); free !== 0; free &= free - 1) idle++;
    }
    return { rented: this.#generations.length - idle, idle };
  }

  /** A SharedArrayBuffer cannot shrink. */
  trim(): number {
    return 0;
  }

  #block(index: number): Uint8Array {
    let block = this.#blocks.get(index);
    if (block === undefined) {
      const offset = this.#blocksOffset + index * alignUp(this.size);
      block = new Uint8Array(this.#bitmap.buffer, offset, this.size);
      this.#blocks.set(index, block);
    }
    return block;
  }
}
