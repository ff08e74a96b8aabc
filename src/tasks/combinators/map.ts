import type { CancelledError } from '../../core/errors.js';
import { createTask } from '../../core/loop/loop.js';
import { cancellation } from '../../core/scope/cancellation.js';
import { currentScope } from '../../core/scope/context.js';
import { keepingReceipts } from '../../core/scope/finish.js';
import { uncancellable } from '../../core/scope/nested.js';
import { giveBack, type Receipt } from '../../core/scope/receipts.js';
import type { Task } from '../../core/task/task.js';
import { stop } from '../../core/wait/wait.js';
import { notificationQueue } from '../../core/wait/wait-queue.js';
import { checkCount, checkFunction, checkOptions, show } from '../../util/check.js';
import { Deque } from '../../util/deque.js';
import { checkOptionNames } from '../../util/options.js';
import { asChildOf, cancelMember } from '../interruptible/children.js';
import { type InterruptOption, interruptibleIf } from '../interruptible/interruptible.js';
import { dropResult } from '../work.js';
import { closableIterator } from './closable-iterator.js';
import { wait } from './wait.js';

/** The options of {@link map}. */
export interface MapOptions extends InterruptOption {
  /** The most items that are being worked on or whose results are yet to be read. */
  concurrency: number;
  /** Whether results come in the order of the items, which is the default, or as they finish. */
  ordered?: boolean | undefined;
}

type Mapper<T, R> = (item: T, index: number) => R | PromiseLike<R>;

/** One pass over the items. A task of its own feeds it, so that a slow source holds up no finished result. */
class Mapping<T, R> {
  readonly #fn: Mapper<T, R>;
  readonly #concurrency: number;
  readonly #ordered: boolean;
  readonly #interruptible: boolean | undefined;
  readonly #scope = currentScope();
  readonly #feeder: Task<void>;
  readonly #running = new Set<Task<unknown>>();
  /** The calls in the order in which their results will be given. */
  readonly #results = new Deque<Task<R>>();
  readonly #room = notificationQueue('room in map');
  readonly #progress = notificationQueue('the next result of map');
  /** For each call that has yet to begin, the receipts of its item, or `null` if the item cannot be put back. */
  readonly #unstarted = new Map<Task<unknown>, Receipt[] | null>();
  /** Those of an item that arrived after the end. */
  #spare: Receipt[] = [];
  #closeSource: (() => unknown) | undefined;
  #unread = 0;
  #failed: Task<unknown> | undefined;
  #stopped = false;
  #closed = false;

  constructor(items: Iterable<T> | AsyncIterable<T>, fn: Mapper<T, R>, options: MapOptions) {
    this.#fn = fn;
    this.#concurrency = options.concurrency;
    this.#ordered = options.ordered ?? true;
    this.#interruptible = options.interruptible;
    this.#feeder = this.#start(() => this.#feed(items), 'map');
  }

  async *results(): AsyncGenerator<R, void, undefined> {
    try {
      while (!this.#closed) {
        const scope = currentScope();
        if (scope.mustStop()) await stop(scope);
        if (this.#results.peek()?.state === 'fulfilled') {
          this.#unread--;
          this.#room.wakeOne();
          yield this.#results.shift().result();
        } else if (this.#failed !== undefined) {
          throw this.#failed.exception();
        } else if (this.#feeder.done() && this.#unread === 0) {
          return;
        } else {
          await this.#progress.wait(scope);
        }
      }
    } finally {
      this.#stop();
      await uncancellable(() => this.#cleanUp());
    }
  }

  /** Ends a pending `next` of {@link results}, behind which its `return` would wait. */
  close(): void {
    this.#closed = true;
    this.#stop();
    this.#progress.wakeAll();
  }

  async #feed(items: Iterable<T> | AsyncIterable<T>): Promise<void> {
    const isAsync = Symbol.asyncIterator in Object(items);
    const source = isAsync ? closableIterator(items as AsyncIterable<T>) : (items as Iterable<T>)[Symbol.iterator]();
    for (let index = 0; ; index++) {
      this.#closeSource = () => source.return?.();
      while (this.#unread >= this.#concurrency) await this.#room.wait(currentScope());
      const step = isAsync ? await source.next() : (source.next() as IteratorResult<T>);
      if (step.done) {
        this.#closeSource = undefined;
        return;
      }
      const scope = currentScope();
      const receipts = isAsync ? scope.transfer?.receiptsFor(step.value) : undefined;
      const removed = receipts !== undefined || (isAsync && scope.transfer?.tookJustNow);
      scope.noteTransfer(false);
      if (this.#stopped && (receipts !== undefined || !removed)) {
        this.#spare = receipts ?? [];
        return;
      }
      this.#unread++;
      const call: Task<R> = this.#start(() => {
        this.#unstarted.delete(call);
        return this.#fn(step.value, index);
      });
      if (removed) this.#unstarted.set(call, receipts ?? null);
      if (this.#ordered) this.#results.push(call);
      if (this.#stopped) return this.#cancel(call, cancellation(scope));
    }
  }

  #start<V>(fn: () => V | PromiseLike<V>, name?: string): Task<V> {
    const task = asChildOf(this.#scope, createTask(interruptibleIf(this.#interruptible, fn), { name }));
    this.#running.add(task);
    task.listen({ wake: () => this.#onDone(task) });
    return task;
  }

  #onDone(task: Task<unknown>): void {
    this.#running.delete(task);
    this.#progress.wakeAll();
    if (task.state === 'fulfilled') {
      if (!this.#ordered && task !== this.#feeder) this.#results.push(task as Task<R>);
    } else if (!this.#stopped) {
      task.markWatched();
      this.#failed = task;
      this.#stop();
    }
  }

  #stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    if (this.#running.size === 0) return;
    const error = cancellation(this.#scope);
    for (const task of this.#running) this.#cancel(task, error);
  }

  /** A call whose item cannot be put back begins first, so that `fn` sees every item that has left its source. */
  #cancel(task: Task<unknown>, error: CancelledError): void {
    if (this.#unstarted.get(task) !== null) cancelMember(task, error);
    else task.root.scheduler.enqueue({ describe: () => 'map', run: () => cancelMember(task, error) });
  }

  /** Closes the source at the same time, because that is all that wakes the feeder from some foreign sources. */
  async #cleanUp(): Promise<void> {
    const closing = createTask(() => this.#closeSource?.(), { name: 'map' });
    do await wait([closing, ...this.#running]);
    while (this.#running.size > 0);
    giveBack([...[...this.#unstarted.values()].flatMap((receipts) => receipts ?? []), ...this.#spare]);
    while (this.#results.size > 0) dropResult(this.#results.pop(), []);
    if (this.#failed === undefined) closing.result();
  }
}

/**
 * Calls `fn` on each item in a task, a few at a time, and yields the results. It reads the items only as it has room.
 * A failure, `break` or cancellation cancels the calls in progress, waits for them, and closes the source.
 * @example
 * ```ts
 * import { map, sleep } from 'asyncio-ts';
 *
 * const load = (id: number) => sleep(10, `user ${id}`);
 * for await (const user of map([1, 2, 3], load, { concurrency: 2 })) console.log(user);
 * ```
 */
export function map<T, R>(
  items: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, index: number) => R | PromiseLike<R>,
  options: MapOptions,
): AsyncIterableIterator<R> {
  if (!(Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items))) {
    throw new TypeError(`map needs items but got ${show(items)}. Pass an array, an iterable or an async iterable.`);
  }
  checkFunction('map', fn, 'map(items, %, options)');
  checkOptions('map', options, '{ concurrency: 8 }');
  checkOptionNames('map', options, ['concurrency', 'ordered', 'interruptible']);
  checkCount('The concurrency of map', options.concurrency, 1);
  let mapping: Mapping<T, R> | undefined;
  const results = (async function* () {
    mapping = new Mapping(items, fn, options);
    yield* mapping.results();
  })();
  const finish = results.return.bind(results);
  results.return = (value) => {
    mapping?.close();
    return keepingReceipts(() => finish(value));
  };
  return results;
}
