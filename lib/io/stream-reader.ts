/// <reference lib="esnext.disposable" preserve="true" />

import { AsyncMutex } from '../async/locks/mutex.js';
import type { Codec } from '../binary/codec.js';
import { checkAssignedEndian, checkEndian, type Endian } from '../binary/endian.js';
import { truncated } from '../binary/input-errors.js';
import type { BinaryReader } from '../binary/reader.js';
import { type Abortable, listenForAbort, stopListening } from '../core/abort-listeners.js';
import { checkBoolean, checkCount, checkFunction, checkObject } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';
import { clearRealTimeout, realNow, setRealTimeout } from '../core/real-time.js';
import { checkSignal, timeoutOf, type WaitOptions } from '../core/wait-options.js';
import { CHUNK_BYTES } from './buffers.js';
import { FileInput } from './file-input.js';
import { type Input, type InputSource, isPath } from './input.js';
import { IoDeadline } from './io-deadline.js';
import { openInput } from './open-input.js';
import { checkMaxLength, ReadBuffer, SHORT } from './read-buffer.js';

/** Options for `new AsyncBinaryReader`. */
export interface AsyncReaderOptions {
  /** The byte order of fixed-width numbers. Default 'little'. */
  endian?: Endian | undefined;
  /**
   * The most bytes in one value, up to 1 GiB. Default 64 MiB. A longer value fails with
   * `ERR_LIMIT`.
   */
  maxLength?: number | undefined;
  /** Whether closing the reader leaves its stream or file handle open. Default false. */
  leaveOpen?: boolean | undefined;
  /** When it aborts, the reader closes and its calls reject with `signal.reason`. */
  signal?: AbortSignal | undefined;
}

/** For a file that is read straight through. With a chunk left over, it fits the pool's largest buffer. */
const LONG_READ_BYTES = 15 * CHUNK_BYTES;

/** Takes in more bytes, and says whether there were any. */
export type Pull = () => Promise<boolean>;

/** One assignment to `endian`. Its identity tells it from another assignment of the same value. */
interface EndianSwitch {
  readonly endian: Endian;
}

/** The buffering, seeking and lifetime of an `AsyncBinaryReader`. */
export class StreamReader {
  /** @internal */
  protected readonly buffer: ReadBuffer;
  readonly #input: Input;
  readonly #leavesOpen: boolean;
  /** Calls that have to wait take turns, in order. */
  readonly #turns = new AsyncMutex();
  readonly #lifetime = new AbortController();
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort: Abortable = { abort: (reason) => void this.#close(reason).catch(() => {}) };
  /** A read of the source. It outlives a call that times out, and then serves the next. */
  #reading: Promise<void> | undefined;
  #readBytes = CHUNK_BYTES;
  /** These two differ while calls that were made before the latest assignment are still pending. */
  #latestSwitch: EndianSwitch | undefined;
  #appliedSwitch: EndianSwitch | undefined;
  #failure: { error: unknown } | undefined;
  #closed: Promise<Uint8Array> | undefined;

  constructor(source: InputSource, options: AsyncReaderOptions = {}) {
    const { endian, maxLength, leaveOpen = false, signal } = checkObject('options', options);
    checkSignal(signal);
    this.buffer = new ReadBuffer(checkEndian(endian), checkMaxLength(maxLength));
    this.#leavesOpen = checkBoolean('options.leaveOpen', leaveOpen) && !isPath(source);
    this.#input = openInput(source);
    this.#signal = signal;
    if (signal?.aborted) this.#onAbort.abort(signal.reason);
    else if (signal) listenForAbort(signal, this.#onAbort);
  }

  /**
   * The byte order of fixed-width numbers. Set it to change the later calls. An assignment takes its
   * place in the order of calls, so it does not affect a read that is still pending.
   */
  get endian(): Endian {
    const latest = this.#latestSwitch;
    return latest && latest !== this.#appliedSwitch ? latest.endian : this.buffer.endian;
  }

  set endian(endian: Endian) {
    this.#latestSwitch = { endian: checkAssignedEndian(endian) };
    if (!this.#turns.isLocked) this.#applySwitch(this.#latestSwitch);
  }

  /** The offset of the next read. */
  get position(): number {
    return this.buffer.position;
  }

  /** The number of bytes that have arrived and have not been read. */
  get buffered(): number {
    return this.buffer.length;
  }

  /**
   * The number of bytes until the end. It is known for a list of chunks, an open regular file and a
   * stream that has ended, and is otherwise undefined.
   */
  get remaining(): number | undefined {
    if (this.buffer.isFinal) return this.buffer.length;
    const { size } = this.#input;
    return size === undefined ? undefined : Math.max(0, size - this.position);
  }

  /**
   * Reads a type of your own with the in-memory reader's calls. The codec is run again from its
   * start whenever it runs out of bytes, so it must have no side effects before its last read.
   */
  async read<T>(codec: Pick<Codec<T>, 'read'>, options?: WaitOptions): Promise<T> {
    checkFunction('codec.read', codec?.read);
    return this.parse((reader) => codec.read(reader), options);
  }

  /**
   * Parses what is already buffered, without waiting. If that is too little, it returns undefined
   * and consumes nothing.
   *
   * @example
   * do {
   *   for (let row; (row = reader.tryRead(readRow)) !== undefined; ) use(row);
   * } while (await reader.fill());
   */
  tryRead<T>(read: (reader: BinaryReader) => T): T | undefined {
    checkFunction('read', read);
    if (this.#closed) throw this.#lifetime.signal.reason;
    const result = this.#turns.isLocked ? SHORT : this.buffer.attempt(read);
    return result === SHORT ? undefined : result;
  }

  /**
   * Waits for more bytes, after `tryRead` has found too few. At the end of the input it gives false,
   * or `ERR_TRUNCATED` if bytes are left that never made a value.
   */
  fill(options?: WaitOptions): Promise<boolean> {
    return this.inTurn(options, async (pull) => {
      const { buffer } = this;
      // A read that outlived its call may have brought something already.
      if (!buffer.hasNews || this.buffered === 0) {
        if (buffer.isFinal && this.buffered > 0) throw truncated('The value', this.position);
        await pull();
      }
      buffer.hasNews = false;
      // At the end, what is left gets one more try, now that it is known to be all.
      return this.buffered > 0;
    });
  }

  /**
   * Resolves with whether the input has no more bytes. It may have to wait for the source to find
   * out.
   */
  async isAtEnd(options?: WaitOptions): Promise<boolean> {
    if (this.#isIdle(options) && this.buffered > 0) return false;
    return this.inTurn(options, async (pull) => this.buffered === 0 && !(await pull()));
  }

  /**
   * Skips `length` bytes, and fails with `ERR_TRUNCATED` if the input ends first. Bytes that were
   * skipped before a failure stay consumed.
   */
  skip(length: number, options?: WaitOptions): Promise<void> {
    return this.inTurn(options, async (pull, deadline) => {
      const { position: start } = this;
      const end = start + checkCount('length', length);
      await this.#openFile(deadline);
      if (this.#input.canSeek && end <= (this.#input.size ?? 0)) await this.#moveTo(end, deadline);
      while (this.position < end) {
        if (this.buffered === 0 && !(await pull())) throw truncated('The skipped part', start);
        this.buffer.consume(Math.min(this.buffered, end - this.position));
      }
    });
  }

  /**
   * Moves to the offset `position` of a regular file. Any other source fails with
   * `ERR_UNSUPPORTED`.
   */
  seek(position: number, options?: WaitOptions): Promise<void> {
    return this.inTurn(options, async (_pull, deadline) => {
      checkCount('position', position);
      await this.#openFile(deadline);
      if (!this.#input.canSeek)
        throw new LatchworkError('ERR_UNSUPPORTED', 'Only a regular file can seek');
      await this.#moveTo(position, deadline);
    });
  }

  /**
   * Closes the source, and rejects pending and later calls with `ERR_DISPOSED`. With `leaveOpen`,
   * unread bytes go back into a Node stream; it resolves with any that could not be put back. To lose
   * none, it then waits for a pending read of an iterator or a file handle.
   */
  close(): Promise<Uint8Array> {
    return this.#close(new LatchworkError('ERR_DISPOSED', 'The reader is closed'));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  /** @internal Reads one value whole, or consumes nothing. */
  protected parse<T>(
    read: (reader: BinaryReader) => T,
    options: WaitOptions | undefined,
  ): Promise<T> {
    try {
      const result = this.#isIdle(options) ? this.buffer.attempt(read) : SHORT;
      if (result !== SHORT) return Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.inTurn(options, (pull) => this.#parseInTurn(read, pull));
  }

  async #parseInTurn<T>(read: (reader: BinaryReader) => T, pull: Pull): Promise<T> {
    const { buffer } = this;
    for (;;) {
      const start = realNow();
      const result = buffer.attempt(read);
      if (result !== SHORT) return result;
      if (buffer.isFinal) throw buffer.shortError;
      const costMs = realNow() - start;
      const { needed, length } = buffer;
      while ((await pull()) && buffer.length < needed);
      if (length >= CHUNK_BYTES && costMs >= 1) await this.#gather(2 * length, costMs);
    }
  }

  /**
   * Parsing a long value again after each chunk would take quadratic time. So this takes in up to
   * `length` bytes first, but since they may never come, only while each gap is shorter than a parse.
   */
  async #gather(length: number, gapMs: number): Promise<void> {
    const { buffer } = this;
    while (buffer.length < length && !buffer.isFinal && !this.#closed && !this.#reading) {
      let timer: NodeJS.Timeout | undefined;
      const gap = new Promise<void>((resolve) => {
        timer = setRealTimeout(resolve, gapMs);
      });
      this.#reading = this.#readMore();
      await Promise.race([this.#reading, gap]);
      clearRealTimeout(timer);
    }
    if (this.#closed) throw this.#lifetime.signal.reason;
  }

  /** @internal Runs `work` when all earlier calls have ended. */
  protected async inTurn<T>(
    options: WaitOptions | undefined,
    work: (pull: Pull, deadline: IoDeadline) => Promise<T>,
  ): Promise<T> {
    const deadline = new IoDeadline(options, this.#lifetime.signal);
    const precedingSwitch = this.#latestSwitch;
    try {
      const guard = this.#turns.tryAcquire() ?? (await this.#turns.acquire(options));
      try {
        this.#applySwitch(precedingSwitch);
        return await work(() => this.#pull(deadline), deadline);
      } finally {
        guard.release();
        if (!this.#turns.isLocked) this.#applySwitch(this.#latestSwitch);
      }
    } finally {
      deadline.end();
    }
  }

  /** Applies an assignment only once, because a codec may have changed the byte order since. */
  #applySwitch(assignment: EndianSwitch | undefined): void {
    if (assignment === undefined || assignment === this.#appliedSwitch) return;
    this.#appliedSwitch = assignment;
    this.buffer.endian = assignment.endian;
  }

  #isIdle(options: WaitOptions | undefined): boolean {
    timeoutOf(options);
    return !this.#turns.isLocked && this.#closed === undefined;
  }

  async #pull(deadline: IoDeadline): Promise<boolean> {
    const { buffer } = this;
    if (this.#closed) throw this.#lifetime.signal.reason;
    if (buffer.isFinal) return false;
    this.#reading ??= this.#readMore();
    await deadline.race(this.#reading);
    if (this.#failure) throw this.#failure.error;
    return !buffer.isFinal;
  }

  /** Never rejects. A source that has failed once stays failed, so it cannot pass for ended. */
  async #readMore(): Promise<void> {
    const { buffer } = this;
    try {
      const room = buffer
        .room(this.#readBytes)
        .subarray(0, Math.max(this.#readBytes, buffer.length));
      const count = await this.#input.read(room, buffer.position + buffer.length);
      if (this.#input.canSeek && count === room.length) this.#readBytes = LONG_READ_BYTES;
      buffer.commit(count);
      this.#reading = undefined;
    } catch (error) {
      this.#failure = { error };
    }
  }

  /** Whether a path can seek is not known until then. */
  async #openFile(deadline: IoDeadline): Promise<void> {
    if (this.#input instanceof FileInput) await deadline.race(this.#input.open());
  }

  async #moveTo(position: number, deadline: IoDeadline): Promise<void> {
    if (this.#reading) await deadline.race(this.#reading);
    const ahead = position - this.position;
    if (ahead >= 0 && ahead < this.buffered) this.buffer.consume(ahead);
    else {
      this.buffer.restartAt(position);
      this.#readBytes = CHUNK_BYTES;
    }
  }

  #close(reason: unknown): Promise<Uint8Array> {
    if (this.#closed) return this.#closed;
    if (this.#signal) stopListening(this.#signal, this.#onAbort);
    this.#closed = this.#leavesOpen
      ? this.#leave()
      : this.#input.close().then(() => new Uint8Array(0));
    this.#turns.dispose(reason);
    this.#lifetime.abort(reason);
    // An abort can come while the caller still uses a view, so then the memory is not pooled.
    if (this.#signal?.aborted) return this.#closed;
    if (this.#reading)
      void Promise.allSettled([this.#reading, this.#closed]).then(() => this.buffer.release());
    else this.buffer.release();
    return this.#closed;
  }

  async #leave(): Promise<Uint8Array> {
    if (this.#reading) {
      this.#input.interrupt?.();
      await this.#reading;
    }
    return new Uint8Array(this.#input.leave(this.buffer.unread));
  }
}
