import { END, Wait } from './wait.js';

/**
 * The iterator of one of our sources. Its `return` ends its pending `next` calls with `done`. They take nothing, and the
 * source and the iterator stay usable.
 */
export class SourceIterator<T> implements AsyncIterableIterator<T> {
  /** Puts an item that it gave back at the front of the source, if the source can do that. */
  readonly giveBack: ((item: T) => void) | undefined;
  readonly #next: () => Promise<IteratorResult<T>>;
  /** The wait of the last `next` that had to wait, and those of earlier calls that were still pending then. */
  #last: Wait | undefined = undefined;
  #earlier: Wait[] | undefined = undefined;
  #waited = false;

  /** @param next may begin one wait, at once, whose result must be that of the call */
  constructor(next: () => Promise<IteratorResult<T>>, giveBack?: (item: T) => void) {
    this.#next = next;
    this.giveBack = giveBack;
  }

  /** The wait that the last `next` began, unless it had its answer at once. */
  get lastWait(): Wait | undefined {
    return this.#waited ? this.#last : undefined;
  }

  next(): Promise<IteratorResult<T>> {
    this.#waited = false;
    Wait.observer = this;
    try {
      return this.#next();
    } finally {
      Wait.observer = undefined;
    }
  }

  return(): Promise<IteratorResult<T>> {
    for (const wait of this.#earlier ?? []) wait.endIteration();
    this.#last?.endIteration();
    this.#last = this.#earlier = undefined;
    return Promise.resolve(END);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  onWait(wait: Wait): void {
    if (this.#last?.over === false) {
      this.#earlier ??= [];
      // Dropping those that are over at each power of two keeps the cost of a call constant.
      const { length } = this.#earlier;
      if ((length & (length - 1)) === 0) this.#earlier = this.#earlier.filter((one) => !one.over);
      this.#earlier.push(this.#last);
    }
    this.#last = wait;
    this.#waited = true;
  }
}

/** Makes a {@link SourceIterator}, under the type that users see. */
export function iterate<T>(
  next: () => Promise<IteratorResult<T>>,
  giveBack?: (item: T) => void,
): AsyncIterableIterator<T> {
  return new SourceIterator(next, giveBack);
}
