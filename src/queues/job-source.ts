// What `consume` needs of a queue. Each kind of queue supplies it, so `consume` imports none of them.

/**
 * Names the method that gives a queue's {@link JobSource}. It is registered, so that a queue from another copy of the
 * library works too.
 * @internal
 */
export const JOB_SOURCE: unique symbol = /* @__PURE__ */ Symbol.for('asyncio-ts.jobSource');

/**
 * One item that has been taken from a queue, and has yet to be acknowledged, failed or given back.
 * @internal
 */
export interface Job<T> {
  readonly item: T;
  readonly id: string;
  readonly attempt: number;
}

/**
 * The queue as one call of `consume` sees it.
 * @internal
 */
export interface JobSource<T> {
  /**
   * Waits for an item, and takes `most` items at most. It gives none if the queue is shut down and empty.
   * If cancelled, nothing is taken.
   */
  take(most: number): Promise<Job<T>[]>;
  acknowledge(job: Job<T>): void;
  fail(job: Job<T>, error: unknown): void;
  /** Returns the item to the queue as if it had not been taken. It throws if the queue cannot hold the item. */
  giveBack(job: Job<T>): void;
  /** Whether an item that is given back goes ahead of those that were given back before it. */
  readonly givesBackToFront: boolean;
  /** Waits, for a bounded time, until other consumers can see what was done with the jobs. It never throws. */
  flush?(): Promise<void>;
}

/**
 * Tells `consume` that the queue has taken a job away, which needs no further call. `error` is for the user to hear.
 * @internal
 */
export type OnRevoked<T> = (job: Job<T>, error?: Error) => void;

/**
 * The source for a queue in memory. Such a queue has no leases, and delivers each item once.
 * @internal
 */
export function jobsInMemory<T>(
  queue: AsyncIterable<T> & { taskDone?(): void },
  giveBack: (item: T) => void,
  givesBackToFront: boolean,
): JobSource<T> {
  const items = queue[Symbol.asyncIterator]();
  const finish = () => queue.taskDone?.();
  let taken = 0;
  return {
    take: () => items.next().then(({ done, value }) => (done ? [] : [{ item: value, id: `${++taken}`, attempt: 1 }])),
    acknowledge: finish,
    fail: finish,
    giveBack: ({ item }) => giveBack(item),
    givesBackToFront,
  };
}
