import { checkFunction } from '../../core/arguments.js';
import { SharedObject } from '../shared/shared-object.js';

/** One value in shared memory. Every operation is atomic and sequentially consistent. */
export abstract class Atomic<T, Kind extends string> extends SharedObject<Kind> {
  abstract get(): T;
  /** Stores `next`, and returns the previous value. */
  abstract getAndSet(next: T): T;
  /** Stores `next` if the value is `expected`. Returns the previous value either way. */
  abstract compareExchange(expected: T, next: T): T;

  get value(): T {
    return this.get();
  }

  set value(next: T) {
    this.set(next);
  }

  set(next: T): void {
    this.getAndSet(next);
  }

  /** Stores `next` if the value is `expected`, and says whether it did. */
  compareAndSet(expected: T, next: T): boolean {
    return this.same(this.compareExchange(expected, next), expected);
  }

  /** Stores `update(value)`, and returns the previous value. `update` may run more than once. */
  getAndUpdate(update: (value: T) => T): T {
    return this.#update(update, false);
  }

  /** Like `getAndUpdate`, but returns the new value. */
  updateAndGet(update: (value: T) => T): T {
    return this.#update(update, true);
  }

  /** Stores `combine(value, operand)`, and returns the previous value. It may run more than once. */
  getAndAccumulate(operand: T, combine: (value: T, operand: T) => T): T {
    checkFunction('combine', combine);
    return this.#update((value) => combine(value, operand), false);
  }

  /** Like `getAndAccumulate`, but returns the new value. */
  accumulateAndGet(operand: T, combine: (value: T, operand: T) => T): T {
    checkFunction('combine', combine);
    return this.#update((value) => combine(value, operand), true);
  }

  /** @internal How `compareExchange` compares. */
  protected same(left: T, right: T): boolean {
    return left === right;
  }

  #update(update: (value: T) => T, returnsNext: boolean): T {
    checkFunction('update', update);
    for (let expected = this.get(); ; ) {
      const next = update(expected);
      const seen = this.compareExchange(expected, next);
      if (this.same(seen, expected)) return returnsNext ? next : seen;
      expected = seen;
    }
  }
}
