import type { Clock } from './clock.js';
import type { Holder } from './record.js';

/** A lease as it was granted or renewed. A renewal gives a new one. */
export class Lease<Metadata = unknown> {
  /** The fencing token: higher than that of every earlier success. */
  readonly version: bigint;
  readonly metadata: Metadata | undefined;
  /** @internal */
  readonly holder: Holder;
  readonly #clock: Clock;
  readonly #deadline: number;

  /** @internal */
  constructor(
    version: bigint,
    holder: Holder,
    metadata: Metadata | undefined,
    clock: Clock,
    deadline: number,
  ) {
    this.version = version;
    this.metadata = metadata;
    this.holder = { ...holder, since: holder.since ?? String(version) };
    this.#clock = clock;
    this.#deadline = deadline;
  }

  /** Counted from before the request was sent, and shortened by the bound on clock drift. */
  get remainingMs(): number {
    return Math.max(0, this.#deadline - this.#clock.now());
  }

  /** Reads the clock, so it is right after a pause too. It does not know of a release. */
  get isValid(): boolean {
    return this.remainingMs > 0;
  }
}
