/** An iterator with no `return`, so that leaving a loop early leaves its source as it is. */
export function iterate<T>(next: () => Promise<IteratorResult<T>>): AsyncIterableIterator<T> {
  return {
    next,
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
