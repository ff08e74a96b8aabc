import { checkOptions, show } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { checkPriority, comparePriorities } from './priority.js';
import { Queue, type Store } from './queue.js';

/** The options of a {@link PriorityQueue}. */
export interface PriorityQueueOptions<T> {
  /** Negative if `a` comes out before `b`, as for `Array.prototype.sort`. */
  compare?: ((a: T, b: T) => number) | undefined;
}

interface Ranked<T> {
  readonly item: T;
  readonly arrival: number;
}

/** A stable binary heap. It compares first and moves afterwards, so a comparison that throws changes nothing. */
class Heap<T> implements Store<T> {
  readonly #heap: Ranked<T>[] = [];
  readonly #compare: ((a: T, b: T) => number) | undefined;
  #arrivals = 0;

  constructor(compare: ((a: T, b: T) => number) | undefined) {
    this.#compare = compare;
  }

  get size(): number {
    return this.#heap.length;
  }

  unshift(item: T): void {
    this.push(item, -++this.#arrivals);
  }

  push(item: T, arrival = this.#arrivals++): void {
    if (this.#compare === undefined) checkPriority(item);
    const heap = this.#heap;
    const entry = { item, arrival };
    let target = heap.length;
    while (target > 0 && this.#precedes(entry, (target - 1) >> 1, true)) target = (target - 1) >> 1;
    for (let hole = heap.length; hole > target; hole = (hole - 1) >> 1) heap[hole] = heap[(hole - 1) >> 1] as Ranked<T>;
    heap[target] = entry;
  }

  shift(): T {
    const heap = this.#heap;
    const size = heap.length - 1;
    let carried = heap[size] as Ranked<T>;
    let target = 0;
    for (let child = 1; child < size; child = 2 * target + 1) {
      if (child + 1 < size && this.#precedes(heap[child + 1] as Ranked<T>, child, false)) child++;
      if (this.#precedes(carried, child, false)) break;
      target = child;
    }
    // The last entry goes to `target`, and each entry on the way from there to the top moves up one.
    for (let index = target; index >= 0; index = (index - 1) >> 1) {
      const displaced = heap[index] as Ranked<T>;
      heap[index] = carried;
      carried = displaced;
    }
    heap.length = size;
    return carried.item;
  }

  #precedes(entry: Ranked<T>, index: number, strict: boolean): boolean {
    const other = this.#heap[index] as Ranked<T>;
    const order = this.#compare
      ? this.#compare(entry.item, other.item)
      : comparePriorities(entry.item, other.item, strict);
    return order < 0 || (!(order > 0) && entry.arrival < other.arrival);
  }
}

/**
 * A queue that gives its lowest item first. It orders numbers, bigints, strings, and arrays element by element,
 * so `[priority, job]` works. Objects tie, and ties keep their order of arrival.
 */
export class PriorityQueue<T = unknown> extends Queue<T> {
  /** Makes a queue that holds `maxsize` items at most, or any number with 0 or less. */
  constructor(maxsize = 0, options: PriorityQueueOptions<T> = {}) {
    checkOptions('new PriorityQueue', options, '{ compare: (a, b) => a.cost - b.cost }');
    checkOptionNames('new PriorityQueue', options, ['compare']);
    if (options.compare !== undefined && typeof options.compare !== 'function') {
      throw new TypeError(`The compare option got ${show(options.compare)}. Pass a function such as (a, b) => a - b.`);
    }
    super(maxsize, new Heap(options.compare));
  }
}
