import type { Guard } from '../../core/lock.js';
import { QueuedSynchronizer, type SynchronizerOptions } from '../queued-synchronizer.js';
import { RankedQueue } from '../queues/ranked-queue.js';
import { CallbackGuard } from './callback-guard.js';

export interface PermitRequest {
  readonly weight: number;
  readonly priority: number;
}

export const ONE_PERMIT: PermitRequest = { weight: 1, priority: 0 };

/** Lends out weights that add up to no more than its size. */
export abstract class PermitPool extends QueuedSynchronizer<PermitRequest, Guard> {
  /** @internal */
  protected size: number;
  /** @internal */
  protected lent = 0;

  /** @internal */
  constructor(size: number, options: SynchronizerOptions | undefined) {
    super(options, (wake) => new RankedQueue(wake));
    this.size = size;
  }

  protected canGrant({ weight }: PermitRequest): boolean {
    return this.lent + weight <= this.size;
  }

  protected grant({ weight }: PermitRequest): Guard {
    this.lent += weight;
    return new CallbackGuard(this.#giveBack, weight);
  }

  protected override isHeld(): boolean {
    return this.lent > 0;
  }

  readonly #giveBack = (weight: number): void => {
    this.lent -= weight;
    this.wake();
  };
}
