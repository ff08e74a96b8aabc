// The public classes of shared queues.
import { TimeoutError } from '../../core/errors.js';
import { attempt } from '../../core/scope/nested.js';
import { noUnfinishedItem } from '../../queues/errors.js';
import { abortable } from '../../tasks/abort-signal.js';
import { show, type TimeoutOptions, timeoutOf } from '../../util/check.js';
import { Gate } from '../memory/gates.js';
import { BaseSharedQueue } from './base-queue.js';
import {
  checkHandle,
  createHandle,
  type Kind,
  type QueueMemory,
  type SharedQueueHandle,
  type SharedQueueOptions,
} from './handle.js';
import { checkSyncOptions, checkWaitOptions } from './options.js';
import { QueueWaiters } from './waiters.js';

/** Tells a constructor to join a queue that exists. Users cannot make one. */
class Existing {
  readonly handle: QueueMemory;

  constructor(handle: QueueMemory) {
    this.handle = handle;
  }
}

/** A first-in, first-out queue between threads, in shared memory. Items are copied as by `structuredClone`. */
export class SharedQueue<T = unknown, PutOptions extends object = object> extends BaseSharedQueue<T, PutOptions> {
  /** @internal */
  static readonly kind: Kind = 'SharedQueue';
  readonly #joiners = new QueueWaiters<void, undefined>(this.store, {
    label: `${this.handle.kind}.join`,
    gate: Gate.Done,
    attempt: (_, patient) => this.store.join(patient),
    timedOut: () => new TimeoutError(`Timed out waiting for ${this.handle.kind}.join`),
  });

  /** Makes a queue that holds `maxsize` items at most, or with 0 or less as many as fit in `maxBytes`. */
  constructor(maxsize?: number, options?: SharedQueueOptions);
  /** @internal */
  constructor(existing: Existing);
  constructor(maxsize: number | Existing = 0, options: SharedQueueOptions = {}) {
    super(maxsize instanceof Existing ? maxsize.handle : createHandle(new.target.kind, maxsize, options));
  }

  /** Gives this thread the queue that `handle` names, with the class that it was made with. */
  static from<T = unknown>(handle: SharedQueueHandle<T>): SharedQueue<T> {
    return attach(checkHandle('SharedQueue', handle)) as SharedQueue<T>;
  }

  /** How many items have been put and have yet to get their `taskDone`. Another thread may change that at any moment. */
  unfinishedTasks(): number {
    return this.store.state().unfinished;
  }

  /**
   * Says that the work on one item is finished, for `join`. Any thread may say so.
   * @throws {RangeError} if called more often than items were put.
   */
  taskDone(): void {
    if (this.store.taskDone()) return;
    throw noUnfinishedItem();
  }

  /**
   * Waits until `taskDone` has been called for every item that was put. If cancelled, nothing changes.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  join(options?: TimeoutOptions): Promise<void> {
    if (options?.signal) return abortable(options, (rest) => this.join(rest));
    checkWaitOptions('join', options);
    return attempt(() => this.#joiners.wait(undefined, timeoutOf('join', options)));
  }

  /** `join` that blocks the thread, and so cannot be cancelled. */
  joinSync(options?: TimeoutOptions): void {
    checkSyncOptions('joinSync', options);
    this.#joiners.block(undefined, timeoutOf('joinSync', options));
  }
}

/** A {@link SharedQueue} that gives the newest item first. */
export class SharedLifoQueue<T = unknown> extends SharedQueue<T> {
  /** @internal */
  static override readonly kind: Kind = 'SharedLifoQueue';

  /** Gives this thread the queue that `handle` names. */
  static override from<T = unknown>(handle: SharedQueueHandle<T>): SharedLifoQueue<T> {
    return attach(checkHandle('SharedLifoQueue', handle)) as SharedLifoQueue<T>;
  }
}

/** What `put` on a {@link SharedPriorityQueue} takes. */
export interface PriorityOptions {
  /** Lowest first. The default is the item if it is a number, or its first element if that is, and otherwise 0. */
  priority?: number | undefined;
}

/** A {@link SharedQueue} that gives the item of the lowest `priority` first. Ties keep their order of arrival. */
export class SharedPriorityQueue<T = unknown> extends SharedQueue<T, PriorityOptions> {
  /** @internal */
  static override readonly kind: Kind = 'SharedPriorityQueue';

  /** Gives this thread the queue that `handle` names. */
  static override from<T = unknown>(handle: SharedQueueHandle<T>): SharedPriorityQueue<T> {
    return attach(checkHandle('SharedPriorityQueue', handle)) as SharedPriorityQueue<T>;
  }

  /** @internal */
  override priorityOf(item: T, options: PriorityOptions | undefined): number {
    let priority: unknown = options?.priority;
    if (priority === undefined) {
      priority = Array.isArray(item) ? item[0] : item;
      if (typeof priority === 'bigint') return Number(priority);
      if (typeof priority !== 'number') return 0;
    }
    if (typeof priority === 'number' && !Number.isNaN(priority)) return priority;
    const Type = typeof priority === 'number' ? RangeError : TypeError;
    throw new Type(`A SharedPriorityQueue cannot order by ${show(priority)}. Write put(item, { priority: 1 }).`);
  }
}

/** A first-in, first-out queue between threads with no `maxsize`, no `taskDone` and no `join`. */
export class SharedSimpleQueue<T = unknown> extends BaseSharedQueue<T> {
  /** Makes a queue that holds as many items as fit in `maxBytes`. */
  constructor(options?: SharedQueueOptions);
  /** The same, in the form that the other queues take. */
  constructor(maxsize: 0, options?: SharedQueueOptions);
  /** @internal */
  constructor(existing: Existing);
  constructor(first: SharedQueueOptions | number | Existing = 0, options: SharedQueueOptions = {}) {
    if (typeof first === 'number' && first !== 0) {
      throw new RangeError(`A SharedSimpleQueue has no maxsize but got ${first}. Use new SharedQueue(${first}).`);
    }
    super(first instanceof Existing ? first.handle : createHandle('SharedSimpleQueue', 0, first || options));
  }

  /** Gives this thread the queue that `handle` names. */
  static from<T = unknown>(handle: SharedQueueHandle<T>): SharedSimpleQueue<T> {
    return attach(checkHandle('SharedSimpleQueue', handle)) as SharedSimpleQueue<T>;
  }
}

const CLASSES: Record<Kind, new (existing: Existing) => object> = {
  SharedQueue,
  SharedLifoQueue,
  SharedPriorityQueue,
  SharedSimpleQueue,
};

/** @internal */
export function attach(handle: QueueMemory): object {
  return new CLASSES[handle.kind](new Existing(handle));
}
