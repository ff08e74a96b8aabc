import { Deque } from '../../util/deque.js';
import { END, Wait } from './wait.js';

/**
 * An iterator whose `return` ends its pending `next` calls with `done`. They take nothing, and the source and the
 * iterator stay usable. `next` may begin one wait, at once, whose result must be that of the call.
 */
export function iterate<T>(next: () => Promise<IteratorResult<T>>): AsyncIterableIterator<T> {
  const waits = new Deque<Wait>();
  const note = (wait: Wait): void => {
    while (waits.peek()?.over) waits.shift();
    waits.push(wait);
  };
  return {
    next() {
      Wait.onBegin = note;
      try {
        return next();
      } finally {
        Wait.onBegin = undefined;
      }
    },
    return() {
      while (waits.size > 0) waits.shift().endIteration();
      return Promise.resolve(END);
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
