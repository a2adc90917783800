import { compareBy, RingQueue } from '../collections/index.js';

interface Queued {
  readonly priority: number;
  /** Rises with each arrival. */
  readonly sequence: number;
}

interface Lane<T> {
  readonly priority: number;
  readonly tasks: RingQueue<T>;
}

const HIGHEST_FIRST = compareBy((lane: { priority: number }) => lane.priority).reverse();
const OLDEST_FIRST = compareBy((task: Queued) => task.sequence);

/** A ring queue for each priority, so that an arrival moves no other task. */
export class TaskQueue<T extends Queued> implements Iterable<T> {
  length = 0;
  readonly #lanes = new RingQueue<Lane<T>>();

  push(task: T): void {
    const index = this.#laneOf(task);
    if (index < 0)
      this.#lanes.insert(~index, { priority: task.priority, tasks: new RingQueue([task]) });
    else this.#lanes.at(index)?.tasks.push(task);
    this.length++;
  }

  shift(): T | undefined {
    const task = this.#lanes.at(0)?.tasks.at(0);
    if (task !== undefined) this.remove(task);
    return task;
  }

  /** Does nothing if it is not queued. */
  remove(task: T): void {
    const laneIndex = this.#laneOf(task);
    if (laneIndex < 0) return;
    const { tasks } = this.#lanes.at(laneIndex) as Lane<T>;
    const index = tasks.binarySearch(task, OLDEST_FIRST);
    if (index < 0) return;
    tasks.removeAt(index);
    if (tasks.length === 0) this.#lanes.removeAt(laneIndex);
    this.length--;
  }

  *[Symbol.iterator](): IterableIterator<T> {
    for (const { tasks } of this.#lanes) yield* tasks;
  }

  #laneOf({ priority }: T): number {
    return this.#lanes.binarySearch({ priority } as Lane<T>, HIGHEST_FIRST);
  }
}
