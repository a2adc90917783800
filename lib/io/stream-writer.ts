/// <reference lib="esnext.disposable" preserve="true" />

import type { Endian } from '../binary/endian.js';
import { BinaryWriter } from '../binary/writer.js';
import { type Abortable, listenForAbort, stopListening } from '../core/abort-listeners.js';
import { checkBoolean, checkCount, checkFunction, checkObject } from '../core/arguments.js';
import { LatchworkError } from '../core/errors.js';
import { isAsyncFunction } from '../core/kinds.js';
import { checkSignal, type WaitOptions } from '../core/wait-options.js';
import { CHUNK_BYTES, pool } from './buffers.js';
import { isPath } from './input.js';
import { IoDeadline } from './io-deadline.js';
import { type OutputTarget, openSink, type Sink } from './sink.js';

/** Options for `new AsyncBinaryWriter`. */
export interface AsyncWriterOptions {
  /** The byte order of fixed-width numbers. Default 'little'. */
  endian?: Endian | undefined;
  /** Whether closing the writer leaves its stream or file handle open. Default false. */
  leaveOpen?: boolean | undefined;
  /**
   * When it aborts, the writer drops what it has buffered, and its calls reject with
   * `signal.reason`.
   */
  signal?: AbortSignal | undefined;
}

/** How far a caller that never waits may get ahead of the destination. */
const MAX_PENDING_BYTES = 256 * 1024 * 1024;
const READY = Promise.resolve();

/** The buffering, back-pressure and lifetime of an `AsyncBinaryWriter`. */
export class StreamWriter {
  readonly #sink: Sink;
  readonly #leavesOpen: boolean;
  readonly #signal: AbortSignal | undefined;
  /** Aborts, with the cause, when the writer fails for good. */
  readonly #health = new AbortController();
  readonly #onAbort: Abortable = { abort: (reason) => this.#fail(reason) };
  #buffer: BinaryWriter;
  /** The offset at which the buffer starts. */
  #origin = 0;
  #pendingBytes = 0;
  /** Settles after everything handed to the sink so far. Never rejects. */
  #tail = READY;
  #closed: Promise<void> | undefined;
  #isUsable = true;

  constructor(target: OutputTarget, options: AsyncWriterOptions = {}) {
    const { endian, leaveOpen = false, signal } = checkObject('options', options);
    checkSignal(signal);
    this.#buffer = new BinaryWriter({ endian, pool });
    this.#leavesOpen = checkBoolean('options.leaveOpen', leaveOpen) && !isPath(target);
    this.#sink = openSink(target);
    this.#signal = signal;
    if (signal?.aborted) this.#fail(signal.reason);
    else if (signal) listenForAbort(signal, this.#onAbort);
  }

  /**
   * The byte order of fixed-width numbers. Set it to change the later writes. A write that is still
   * pending has been encoded already, so it keeps its byte order.
   */
  get endian(): Endian {
    return this.#buffer.endian;
  }

  set endian(endian: Endian) {
    this.#buffer.endian = endian;
  }

  /** The number of bytes written so far. After a `seek`, it is the offset in the file. */
  get position(): number {
    return this.#origin + this.#buffer.position;
  }

  /**
   * Calls `write` with an in-memory writer, so that many small fields share one `await`. If `write`
   * throws, nothing is written.
   */
  writeMany(write: (writer: BinaryWriter) => void): Promise<void> {
    try {
      checkFunction('write', write);
      // Its later writes would land among those of other calls.
      if (isAsyncFunction(write)) throw new TypeError('write must not be async');
      this.#checkUsable();
      if (this.#pendingBytes > MAX_PENDING_BYTES) {
        throw new LatchworkError(
          'ERR_LIMIT',
          'Over 256 MiB are waiting to be written; await each write',
        );
      }
      this.#buffer.write({ write }, undefined);
    } catch (error) {
      return Promise.reject(error);
    }
    if (this.#buffer.position < CHUNK_BYTES) return READY;
    // One chunk may be on its way while the caller fills the next.
    const earlier = this.#tail;
    this.#send();
    return this.#wait(this.#pendingBytes > 4 * CHUNK_BYTES ? this.#tail : earlier, undefined);
  }

  /**
   * Returns at least `minSize` bytes of the writer's buffer to fill before `advance`. The view is
   * valid until the next call on the writer.
   */
  reserve(minSize: number): Uint8Array {
    this.#checkUsable();
    return this.#buffer.reserve(minSize);
  }

  /** Counts the first `count` bytes of the last `reserve` as written. */
  advance(count: number): Promise<void> {
    return this.writeMany((writer) => writer.advance(count));
  }

  /**
   * Resolves when the destination has accepted everything written so far. It does not sync a file
   * to disk.
   */
  async flush(options?: WaitOptions): Promise<void> {
    this.#checkUsable();
    this.#send();
    await this.#wait(this.#tail, options);
  }

  /**
   * Moves to the offset `position` of a file that is not in append mode. Any other destination
   * fails with `ERR_UNSUPPORTED`.
   */
  async seek(position: number, options?: WaitOptions): Promise<void> {
    this.#checkUsable();
    checkCount('position', position);
    const sink = this.#sink;
    if (sink.seek === undefined)
      throw new LatchworkError('ERR_UNSUPPORTED', 'Only a file can seek');
    this.#send();
    this.#enqueue(async () => sink.seek?.(position));
    this.#origin = position;
    await this.#wait(this.#tail, options);
  }

  /** Flushes, and ends the destination. It rejects if anything was not written. */
  async close(options?: WaitOptions): Promise<void> {
    if (this.#isUsable) {
      this.#send();
      this.#enqueue(async () => {
        if (this.#leavesOpen) this.#sink.leave();
        else await this.#sink.end();
        if (this.#signal) stopListening(this.#signal, this.#onAbort);
      });
      this.#stop().dispose();
      this.#closed = this.#tail;
    }
    await this.#wait(this.#closed ?? READY, options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkUsable(): void {
    if (this.#isUsable) return;
    this.#health.signal.throwIfAborted();
    throw new LatchworkError('ERR_DISPOSED', 'The writer is closed');
  }

  /** The sink gets a copy, because streams keep their chunks for as long as they like. */
  #send(): void {
    const chunk = this.#buffer.toBytes();
    if (chunk.length === 0) return;
    const { length } = chunk;
    this.#origin += length;
    this.#buffer.reset();
    if (length > 16 * CHUNK_BYTES) {
      this.#buffer.dispose();
      this.#buffer = new BinaryWriter({ endian: this.#buffer.endian, pool });
    }
    this.#pendingBytes += length;
    this.#enqueue(async () => {
      await this.#sink.write(chunk);
      this.#pendingBytes -= length;
    });
  }

  #enqueue(step: () => Promise<void>): void {
    this.#tail = this.#tail
      .then(() => (this.#health.signal.aborted ? undefined : step()))
      .catch((error) => this.#fail(error));
  }

  async #wait(work: Promise<void>, options: WaitOptions | undefined): Promise<void> {
    const deadline = new IoDeadline(options, this.#health.signal);
    await deadline.race(work).finally(() => deadline.end());
  }

  #stop(): BinaryWriter {
    const buffer = this.#buffer;
    this.#isUsable = false;
    this.#origin = this.position;
    this.#buffer = new BinaryWriter({ endian: buffer.endian });
    return buffer;
  }

  #fail(reason: unknown): void {
    if (this.#health.signal.aborted) return;
    if (this.#signal) stopListening(this.#signal, this.#onAbort);
    // The caller may still be filling what it reserved, so the buffer does not go back to the pool.
    this.#stop();
    this.#health.abort(reason);
    if (this.#leavesOpen) void this.#tail.then(() => this.#sink.leave());
    else this.#sink.abort(reason);
  }
}
