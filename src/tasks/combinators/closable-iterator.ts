// Lets map and merge close a foreign stream while they wait for it.

/**
 * An iterator whose `return` also ends a pending `next`. With the iterators of Node's streams and of web streams it
 * would wait behind that `next`, for data that may never come.
 */
export function closableIterator<T>(items: AsyncIterable<T>): AsyncIterator<T> {
  const stream = items as Partial<Pick<ReadableStream<T>, 'getReader'> & { destroy(): void; pipe: unknown }>;
  if (typeof stream.getReader === 'function') return readerIterator((items as ReadableStream<T>).getReader());
  const source = items[Symbol.asyncIterator]();
  if (typeof stream.destroy !== 'function' || typeof stream.pipe !== 'function') return source;
  let closed = false;
  return {
    next: () => source.next().catch((error) => (closed ? END : Promise.reject(error))),
    async return() {
      closed = true;
      stream.destroy?.();
      return (await source.return?.()) ?? END;
    },
  };
}

const END = { done: true, value: undefined } as const;

function readerIterator<T>(reader: ReadableStreamDefaultReader<T>): AsyncIterator<T> {
  return {
    async next() {
      const step = await reader.read();
      if (step.done) reader.releaseLock();
      return step.done ? END : step;
    },
    async return() {
      await reader.cancel().finally(() => reader.releaseLock());
      return END;
    },
  };
}
