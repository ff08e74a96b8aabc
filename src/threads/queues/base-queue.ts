import { currentScope } from '../../core/scope/context.js';
import { iterate } from '../../core/wait/iterate.js';
import { AGAIN } from '../../core/wait/wait.js';
import { inspect } from '../../host/node/util.js';
import { closedAndEmpty, closedToPuts, emptyNow, QueueEmpty, QueueFull } from '../../queues/errors.js';
import { JOB_SOURCE, type JobSource, jobsInMemory } from '../../queues/job-source.js';
import type { ShutdownOptions } from '../../queues/queue.js';
import { abortable } from '../../tasks/abort-signal.js';
import { checkOptions, show, type TimeoutOptions, timeoutOf } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { EncodedItem } from '../memory/encoded-item.js';
import { Gate } from '../memory/gates.js';
import { EXHAUSTED, type SharedStore } from '../memory/store.js';
import { openStore, type QueueMemory, type SharedQueueHandle } from './handle.js';
import { checkSyncOptions, checkWaitOptions, REMEDIES } from './options.js';
import { QueueWaiters } from './waiters.js';

/**
 * How often a queue's `handle` has been read in this thread, which cloning the queue does.
 * @internal
 */
export let handleReads = 0;

/** What all the shared queues have in common. `PutOptions` is what `put` takes besides a timeout. */
export abstract class BaseSharedQueue<T, PutOptions extends object = object> implements AsyncIterable<T> {
  /** Give this to another thread, and call `from` with it there. */
  declare readonly handle: SharedQueueHandle<T>;
  /** The most items that it holds. With 0 or less only `maxBytes` bounds it. */
  readonly maxsize: number;
  readonly #handle: QueueMemory;
  readonly #store: SharedStore;
  /** The names of `PutOptions`. */
  readonly #putOptions: readonly string[];
  readonly #putters: QueueWaiters<void, EncodedItem>;
  /** A getter brings whether it is an iterator. */
  readonly #getters: QueueWaiters<T | IteratorResult<T, undefined>, boolean>;

  /** @internal */
  constructor(handle: QueueMemory) {
    const store = openStore(handle);
    Object.defineProperty(this, 'handle', { get: this.#readHandle, enumerable: true });
    this.#handle = handle;
    this.maxsize = handle.maxsize;
    this.#store = store;
    this.#putOptions = handle.kind === 'SharedPriorityQueue' ? ['priority'] : [];
    this.#putters = new QueueWaiters<void, EncodedItem>(store, {
      label: `${handle.kind}.put`,
      gate: Gate.Room,
      attempt: (encoded, patient) => this.#give(encoded, patient),
      sizeOf: (encoded) => encoded.size,
      keep: (encoded) => encoded.keep(),
      timedOut: () => new QueueFull(`The queue stayed full, at its ${this.#bound()}`),
    });
    this.#getters = new QueueWaiters(store, {
      label: `${handle.kind}.get`,
      gate: Gate.Item,
      takes: true,
      noteTaken: (scope, result, iterating) => {
        if (!iterating) scope.noteTaken(this.#source, result);
        else if (!(result as IteratorResult<T>).done)
          scope.noteTaken(this.#source, (result as IteratorResult<T>).value);
      },
      attempt: (iterating, patient) => this.#take(iterating, patient),
      timedOut: () => new QueueEmpty('No item arrived in time'),
    });
  }

  /** How many items it holds. Another thread may change that at any moment. */
  qsize(): number {
    return this.#store.state().count;
  }

  /** Whether it holds no item. */
  empty(): boolean {
    return this.qsize() === 0;
  }

  /** Whether it holds `maxsize` items, or has no byte to spare. */
  full(): boolean {
    return this.#store.state().full;
  }

  /**
   * Adds a copy of the item as it is now, waiting until there is room. If cancelled, the item is not added.
   * @throws {QueueFull} after `timeout` milliseconds.
   * @throws {QueueShutDown} once the queue is shut down.
   * @throws {DOMException} named `DataCloneError` if the item cannot be cloned.
   * @throws {RangeError} if the item can never fit in `maxBytes`, or is nested more than 1,000 deep.
   */
  put(item: T, options?: TimeoutOptions & PutOptions): Promise<void> {
    try {
      if (options?.signal) return abortable(options, (rest) => this.put(item, rest));
      checkWaitOptions('put', options, this.#putOptions);
      const timeout = timeoutOf('put', options);
      return this.#putters.wait(this.#encode(item, options), timeout);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** `put` that blocks the thread, and so cannot be cancelled. */
  putSync(item: T, options?: TimeoutOptions & PutOptions): void {
    checkSyncOptions('putSync', options, this.#putOptions);
    const timeout = timeoutOf('putSync', options);
    this.#putters.block(this.#encode(item, options), timeout);
  }

  /** `put` that throws `QueueFull` at once if there is no room. */
  putNowait(item: T, options?: PutOptions): void {
    if (options !== undefined) checkOptions('putNowait', options, '{ priority: 1 }');
    checkOptionNames('putNowait', options, this.#putOptions, REMEDIES);
    if (this.#give(this.#encode(item, options), true) !== AGAIN) return;
    throw new QueueFull(`The queue is full, at its ${this.#bound()}. Use put to wait for room.`);
  }

  /**
   * Removes and returns the next item, waiting until there is one. If cancelled, nothing is removed.
   * @throws {QueueEmpty} after `timeout` milliseconds.
   * @throws {QueueShutDown} once the queue is shut down and empty.
   */
  get(options?: TimeoutOptions): Promise<T> {
    return this.#get(false, options) as Promise<T>;
  }

  /** `get` that blocks the thread, and so cannot be cancelled. */
  getSync(options?: TimeoutOptions): T {
    checkSyncOptions('getSync', options);
    return this.#getters.block(false, timeoutOf('getSync', options)) as T;
  }

  /** `get` that throws `QueueEmpty` at once if there is no item. */
  getNowait(): T {
    const item = this.#take(false, true);
    if (item === AGAIN) throw emptyNow();
    return item as T;
  }

  /** Makes every `put` fail from now on, and every `get` once the queue is empty. That includes those waiting now. */
  shutdown(options: ShutdownOptions = {}): void {
    checkOptions('shutdown', options, '{ immediate: true }');
    checkOptionNames('shutdown', options, ['immediate']);
    this.#store.shutdown(Boolean(options.immediate));
  }

  /** Gets items until the queue is shut down and empty. It does not call `taskDone`. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return iterate(() => this.#get(true, undefined) as Promise<IteratorResult<T>>);
  }

  /** The same for a plain `for`, which blocks the thread while it waits. */
  [Symbol.iterator](): IterableIterator<T> {
    return {
      next: () => this.#getters.block(true, Infinity) as IteratorResult<T>,
      [Symbol.iterator]() {
        return this;
      },
    };
  }

  /** @internal */
  get store(): SharedStore {
    return this.#store;
  }

  /** @internal */
  priorityOf(_item: T, _options: PutOptions | undefined): number {
    return 0;
  }

  /** @internal */
  [JOB_SOURCE](): JobSource<T> {
    return jobsInMemory(this, (item) => this.#giveBack(item), this.handle.kind === 'SharedLifoQueue');
  }

  #giveBack(item: T): void {
    // The item had the lowest priority when it was taken, so it goes ahead of all others.
    if (this.#store.put(EncodedItem.of(item, -Infinity), true, true) === AGAIN) {
      throw new QueueFull('A cancelled item cannot go back, since the queue is at its maxBytes. Raise maxBytes.');
    }
    // That put has counted the item as unfinished a second time.
    this.#store.taskDone();
  }

  /** For an item that a combinator would drop. No caller is left to hear that it cannot go back. */
  readonly #source = {
    giveBack: (item: T): void => {
      try {
        this.#giveBack(item);
      } catch (exception) {
        currentScope().scheduler.report({
          message: `An item of a ${this.handle.kind} was lost: ${show(item)}`,
          exception,
        });
      }
    },
  };

  /** @internal */
  [inspect.custom](): string {
    const { count, unfinished, closed } = this.#store.state();
    const size = this.maxsize > 0 ? `${count} of ${this.maxsize}` : count;
    return `${this.handle.kind} <${size} items${'join' in this ? `, ${unfinished} unfinished` : ''}${closed ? ', shut down' : ''}>`;
  }

  #readHandle(): QueueMemory {
    handleReads++;
    return this.#handle;
  }

  #encode(item: T, options: PutOptions | undefined): EncodedItem {
    const encoded = EncodedItem.of(item, this.priorityOf(item, options));
    const { largest } = this.#store;
    if (encoded.size <= largest) return encoded;
    throw new RangeError(
      `An item of ${encoded.size} bytes can never fit in this queue, which has room for ${largest}. ` +
        'Split the item, or give the queue a larger maxBytes.',
    );
  }

  #give(encoded: EncodedItem, patient: boolean): undefined | typeof AGAIN {
    const added = this.#store.put(encoded, patient);
    if (added === false) throw closedToPuts();
    return added === true ? undefined : AGAIN;
  }

  #get(iterating: boolean, options: TimeoutOptions | undefined): Promise<unknown> {
    try {
      if (options?.signal) return abortable(options, (rest) => this.#get(iterating, rest));
      checkWaitOptions('get', options);
      return this.#getters.wait(iterating, timeoutOf('get', options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #take(iterating: boolean, patient: boolean): T | IteratorResult<T, undefined> | typeof AGAIN {
    const encoded = this.#store.get(patient);
    if (encoded === AGAIN) return AGAIN;
    if (encoded !== EXHAUSTED) return iterating ? { done: false, value: encoded.open() as T } : (encoded.open() as T);
    if (iterating) return { done: true, value: undefined };
    throw closedAndEmpty();
  }

  #bound(): string {
    return this.maxsize > 0 ? `maxsize of ${this.maxsize} or its maxBytes` : 'maxBytes';
  }
}
