import type { Region } from '../shared/region.js';

// 64-bit cells.
/** Unclaimed pulses in the low 20 bits. Above them, the ticket below which waiters may claim one. */
const OFFER = 0;
/** Every waiter whose ticket is below this is released. */
const RELEASED = 1;
const TICKETS = 2;
export const PULSE_WORDS = 6;

const COUNT_BITS = 20n;
const MAX_COUNT = (1n << COUNT_BITS) - 1n;

/**
 * A monitor's condition. It keeps no list of waiters, so one that gives up or dies cannot swallow a
 * pulse: a pulse is an offer to all who were waiting, and the first to see it claims it. All but
 * `claim` run under the monitor's lock.
 */
export class Pulses {
  readonly #cells: BigInt64Array;

  constructor({ words }: Region, first: number) {
    this.#cells = new BigInt64Array(words.buffer, words.byteOffset + 4 * first, PULSE_WORDS / 2);
  }

  drawTicket(): bigint {
    return Atomics.add(this.#cells, TICKETS, 1n);
  }

  pulse(): void {
    const cells = this.#cells;
    const tickets = Atomics.load(cells, TICKETS);
    for (;;) {
      const offer = Atomics.load(cells, OFFER);
      const cutoff = offer >> COUNT_BITS;
      const count = offer & MAX_COUNT;
      const isExtended = cutoff === tickets && count < MAX_COUNT;
      // Newer waiters must not claim what was offered to older ones. So if anything is unclaimed,
      // the older ones all go. Mostly there are none: that pulse had nobody to wake.
      if (!isExtended && count > 0n && cutoff > Atomics.load(cells, RELEASED))
        Atomics.store(cells, RELEASED, cutoff);
      const next = isExtended ? offer + 1n : (tickets << COUNT_BITS) + 1n;
      if (Atomics.compareExchange(cells, OFFER, offer, next) === offer) return;
    }
  }

  pulseAll(): void {
    const tickets = Atomics.load(this.#cells, TICKETS);
    Atomics.store(this.#cells, RELEASED, tickets);
    Atomics.store(this.#cells, OFFER, tickets << COUNT_BITS);
  }

  claim(ticket: bigint): boolean {
    for (;;) {
      // In this order, so that a released waiter never takes the offer that replaced its own.
      const offer = Atomics.load(this.#cells, OFFER);
      if (ticket < Atomics.load(this.#cells, RELEASED)) return true;
      if (ticket >= offer >> COUNT_BITS || (offer & MAX_COUNT) === 0n) return false;
      if (Atomics.compareExchange(this.#cells, OFFER, offer, offer - 1n) === offer) return true;
    }
  }
}
