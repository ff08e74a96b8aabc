import { RESOLVED } from '../core/scheduler/drain.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { iterate } from '../core/wait/iterate.js';
import { AGAIN, END, stop } from '../core/wait/wait.js';
import { notificationQueue, WaitQueue } from '../core/wait/wait-queue.js';
import { abortable } from '../tasks/abort-signal.js';
import { checkCount, checkOptions, type TimeoutOptions } from '../util/check.js';
import { Deque } from '../util/deque.js';
import { INSPECT } from '../util/inspect.js';
import { checkOptionNames, timeLimitOf } from '../util/options.js';
import { closedAndEmpty, closedToPuts, emptyNow, noUnfinishedItem, QueueEmpty, QueueFull } from './errors.js';
import { JOB_SOURCE, type JobSource, jobsInMemory } from './job-source.js';

/**
 * Holds a queue's items and decides their order.
 * @internal
 */
export interface Store<T> {
  readonly size: number;
  push(item: T): void;
  shift(): T;
  /** Undoes a `shift`. */
  unshift(item: T): void;
}

/** The options of `shutdown`. */
export interface ShutdownOptions {
  /** Also drops the items that are still queued, and counts them as done. */
  immediate?: boolean | undefined;
}

/**
 * A first-in, first-out queue between tasks.
 * @example
 * ```ts
 * import { createTask, Queue } from 'asyncio-ts';
 *
 * const lines = new Queue<string>(2); // put waits while two items are unread
 * createTask(async () => {
 *   for (const line of ['a', 'b', 'c']) await lines.put(line);
 *   lines.shutdown();
 * });
 * for await (const line of lines) console.log(line);
 * ```
 */
export class Queue<T = unknown> implements AsyncIterable<T> {
  /** The most items that it holds. With 0 or less it is unbounded. */
  readonly maxsize: number;
  /**
   * A getter brings whether it is an iterator, which wants its item wrapped so that no promise unwraps it.
   * @internal
   */
  readonly getters: WaitQueue<T | IteratorResult<T, undefined>, boolean> = new WaitQueue({
    describe: () => 'Queue.get',
    take: (iterating, scope) => (iterating ? this.#tryNext(scope) : this.tryGet(scope)),
    abandon: (woken) => this.passOn(woken),
    timedOut: () => new QueueEmpty('No item arrived in time'),
  });
  readonly #putters: WaitQueue<void, T> = new WaitQueue<void, T>({
    describe: () => 'Queue.put',
    take: (item, scope) => (this.#tryPut(item, scope) ? undefined : AGAIN),
    abandon: (woken) => woken && !this.full() && this.#putters.wakeOne(),
    timedOut: () => new QueueFull(`The queue stayed full, at its maxsize of ${this.maxsize}`),
  });
  readonly #joiners = notificationQueue('Queue.join');
  readonly #items: Store<T>;
  #unfinished = 0;
  #shutDown = false;
  /** It was shut down with `immediate`. */
  #dropsItems = false;

  /** Makes a queue that holds `maxsize` items at most, or any number with 0 or less. */
  constructor(maxsize?: number);
  /** @internal */
  constructor(maxsize: number | undefined, items: Store<T>);
  constructor(maxsize = 0, items: Store<T> = new Deque()) {
    checkCount('The maxsize of a queue', maxsize, -Infinity);
    this.maxsize = maxsize;
    this.#items = items;
  }

  /** How many callers are waiting for an item. */
  get waitingToGet(): number {
    return this.getters.waiting;
  }

  /** How many callers are waiting for room. */
  get waitingToPut(): number {
    return this.#putters.waiting;
  }

  /** How many items it holds. */
  qsize(): number {
    return this.#items.size;
  }

  /** How many items have been put and have yet to get their `taskDone`. `join` waits until this is 0. */
  unfinishedTasks(): number {
    return this.#unfinished;
  }

  /** Whether it holds no item. */
  empty(): boolean {
    return this.#items.size === 0;
  }

  /** Whether it holds `maxsize` items. */
  full(): boolean {
    return this.maxsize > 0 && this.#items.size >= this.maxsize;
  }

  /**
   * Adds an item, waiting until there is room. If cancelled, the item is not added.
   * @throws {QueueFull} after `timeout` milliseconds.
   * @throws {QueueShutDown} once the queue is shut down.
   */
  put(item: T, options?: TimeoutOptions): Promise<void> {
    try {
      const timeout = timeLimitOf('put', options);
      if (options?.signal) return abortable(options, (rest) => this.put(item, rest));
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      return this.#tryPut(item, scope) ? RESOLVED : this.#putters.wait(scope, item, timeout);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Adds an item at once.
   * @throws {QueueFull} if there is no room.
   * @throws {QueueShutDown} once the queue is shut down.
   */
  putNowait(item: T): void {
    if (this.#tryPut(item)) return;
    throw new QueueFull(`The queue is full, at its maxsize of ${this.maxsize}. Use put to wait for room.`);
  }

  /**
   * Removes and returns the next item, waiting until there is one. If cancelled, nothing is removed.
   * @throws {QueueEmpty} after `timeout` milliseconds.
   * @throws {QueueShutDown} once the queue is shut down and empty.
   */
  get(options?: TimeoutOptions): Promise<T> {
    try {
      const timeout = timeLimitOf('get', options);
      if (options?.signal) return abortable(options, (rest) => this.get(rest));
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      const item = this.tryGet(scope);
      return item === AGAIN ? (this.getters.wait(scope, false, timeout) as Promise<T>) : Promise.resolve(item);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Removes and returns the next item at once.
   * @throws {QueueEmpty} if there is none.
   * @throws {QueueShutDown} once the queue is shut down and empty.
   */
  getNowait(): T {
    const item = this.tryGet();
    if (item === AGAIN) throw emptyNow();
    return item;
  }

  /**
   * Says that the work on one item is finished, for `join`.
   * @throws {RangeError} if called more often than items were put.
   */
  taskDone(): void {
    if (this.#unfinished === 0) {
      throw noUnfinishedItem();
    }
    if (--this.#unfinished === 0) this.#joiners.wakeAll();
  }

  /**
   * Waits until `taskDone` has been called for every item that was put. If cancelled, nothing changes.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  async join(options?: TimeoutOptions): Promise<void> {
    const timeout = timeLimitOf('join', options);
    if (options?.signal) return abortable(options, (rest) => this.join(rest));
    const scope = currentScope();
    if (scope.mustStop()) await stop(scope);
    if (this.#unfinished > 0) await this.#joiners.wait(scope, undefined, timeout);
  }

  /** Makes every `put` fail from now on, and every `get` once the queue is empty. That includes those waiting now. */
  shutdown(options: ShutdownOptions = {}): void {
    checkOptions('shutdown', options, '{ immediate: true }');
    checkOptionNames('shutdown', options, ['immediate']);
    this.#shutDown = true;
    if (options.immediate) this.#dropsItems = true;
    while (options.immediate && this.#items.size > 0) {
      this.#items.shift();
      if (this.#unfinished > 0) this.taskDone();
    }
    this.getters.wakeAll();
    this.#putters.wakeAll();
  }

  /** Gets items until the queue is shut down and empty. It does not call `taskDone`, and never unwraps a promise. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const next = (): Promise<IteratorResult<T>> => {
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      const step = this.#tryNext(scope);
      return step === AGAIN ? (this.getters.wait(scope, true) as Promise<IteratorResult<T>>) : Promise.resolve(step);
    };
    return iterate(next, (item) => this.giveBack(item));
  }

  /**
   * Puts an item that was taken back at the front. The queue may then hold more than `maxsize` for a while, since
   * others can have filled the room that the item left.
   * @internal
   */
  giveBack(item: T): void {
    this.#items.unshift(item);
    // Whoever took it may have called `taskDone` already.
    this.#unfinished = Math.max(this.#unfinished, this.#items.size);
    this.getters.wakeOne();
  }

  /**
   * Whether it is shut down and empty.
   * @internal
   */
  get exhausted(): boolean {
    return this.#shutDown && this.#items.size === 0;
  }

  /** @internal */
  tryGet(scope?: Scope): T | typeof AGAIN {
    if (this.#items.size === 0) {
      if (this.#shutDown) throw closedAndEmpty();
      return AGAIN;
    }
    const item = this.#items.shift();
    this.#putters.wakeOne();
    scope?.noteTaken(this, item);
    return item;
  }

  /**
   * A getter leaves without an item. If it had been woken for one, the next getter is.
   * @internal
   */
  passOn(woken: boolean): void {
    if (woken && this.#items.size > 0) this.getters.wakeOne();
  }

  /** @internal */
  [JOB_SOURCE](): JobSource<T> {
    const giveBack = (item: T): void => {
      if (this.#dropsItems) this.taskDone();
      else this.#items.unshift(item);
      this.getters.wakeOne();
    };
    return jobsInMemory(this, giveBack, true);
  }

  /** @internal */
  [INSPECT](): string {
    const size = this.maxsize > 0 ? `${this.qsize()} of ${this.maxsize}` : this.qsize();
    const waiting = `${this.getters.waiting} waiting to get, ${this.#putters.waiting} to put`;
    const state = this.#shutDown ? 'shut down' : waiting;
    return `${this.constructor.name} <${size} items, ${this.#unfinished} unfinished, ${state}>`;
  }

  #tryNext(scope: Scope): IteratorResult<T, undefined> | typeof AGAIN {
    if (this.exhausted) return END;
    const value = this.tryGet(scope);
    return value === AGAIN ? AGAIN : { done: false, value };
  }

  #tryPut(item: T, scope?: Scope): boolean {
    if (this.#shutDown) throw closedToPuts();
    if (this.full()) return false;
    try {
      this.#items.push(item);
    } catch (error) {
      // A putter whose item cannot be ordered may have been woken for this room.
      this.#putters.wakeOne();
      throw error;
    }
    this.#unfinished++;
    this.getters.wakeOne();
    scope?.noteTransfer(false);
    return true;
  }
}
