import { Deque } from '../util/deque.js';
import { Queue } from './queue.js';

class Stack<T> extends Deque<T> {
  override shift(): T {
    return this.pop();
  }

  override unshift(item: T): void {
    this.push(item);
  }
}

/** A queue that gives its newest item first. */
export class LifoQueue<T = unknown> extends Queue<T> {
  /** Makes a queue that holds `maxsize` items at most, or any number with 0 or less. */
  constructor(maxsize = 0) {
    super(maxsize, new Stack());
  }
}
