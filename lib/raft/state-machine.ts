import type { Chunks } from '../core/chunk-source.js';

type Result = Uint8Array | undefined;

/**
 * The state that a cluster replicates. It must be empty when the node starts. No call begins while
 * an `apply`, a `restore` or the call of `snapshot` is pending; if one of those throws, the node stops.
 */
export interface StateMachine {
  /** Must have the same effect and result on every member, so it reads no clock and nothing random. */
  apply(command: Uint8Array, index: number): Result | Promise<Result>;
  /** The state as it is now. Its chunks are read while later commands are applied. */
  snapshot(): Chunks<Uint8Array> | Promise<Chunks<Uint8Array>>;
  /** Replaces the whole state with a snapshot's, whose bytes come in chunks of any size. */
  restore(chunks: AsyncIterable<Uint8Array>): void | Promise<void>;
  /** Answers a read, and changes nothing. Throwing refuses it with `ERR_REJECTED`. */
  query?(query: Uint8Array): Result | Promise<Result>;
  /** Runs on the leader before a command enters the log. Throwing refuses it with `ERR_REJECTED`. */
  validate?(command: Uint8Array): void;
}
