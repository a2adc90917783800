import { kernels } from '../backend/index.js';
import type { PoolSettings } from './pool-options.js';
import { type Band, Loan, type Rental } from './rental.js';

/** A band of one thread. Each buffer has its own ArrayBuffer, so transferring one harms no other. */
export class LocalBand implements Band {
  readonly size: number;
  readonly #settings: PoolSettings;
  readonly #idle: Uint8Array[] = [];
  #rented = 0;

  constructor(size: number, settings: PoolSettings) {
    this.size = size;
    this.#settings = settings;
  }

  rent(): Rental | undefined {
    if (this.#rented === this.#settings.maxBuffersPerBand) return undefined;
    let bytes = this.#idle.pop();
    // A buffer that its renter transferred away is empty.
    if (bytes === undefined || bytes.length === 0) bytes = new Uint8Array(this.size);
    this.#rented++;
    return new Loan(bytes, this, 0, 0);
  }

  takeBack(bytes: Uint8Array): void {
    this.#rented--;
    if (bytes.length === 0) return;
    if (this.#settings.clearAfterUse) kernels.clear(bytes);
    this.#idle.push(bytes);
  }

  count(): { rented: number; idle: number } {
    return { rented: this.#rented, idle: this.#idle.length };
  }

  trim(keep: number): number {
    return this.#idle.splice(keep).length * this.size;
  }
}
