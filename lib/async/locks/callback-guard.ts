import type { Guard } from '../../core/lock.js';

/** Calls `giveBack(held)` on its first release. */
export class CallbackGuard<Held = void> implements Guard {
  #giveBack: ((held: Held) => void) | undefined;
  readonly #held: Held;

  constructor(giveBack: (held: Held) => void, held?: Held) {
    this.#giveBack = giveBack;
    this.#held = held as Held;
  }

  release(): void {
    const giveBack = this.#giveBack;
    this.#giveBack = undefined;
    giveBack?.(this.#held);
  }

  [Symbol.dispose](): void {
    this.release();
  }
}
