import { TimeoutError } from '../core/errors.js';
import type { Work } from '../core/loop/loop.js';
import type { Timer } from '../core/scheduler/timers.js';
import { currentRoot, currentScope } from '../core/scope/context.js';
import { DoneWatcher, type Future } from '../core/task/future.js';
import { AGAIN, stop } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { type TimeoutOptions, timeoutOf } from '../util/check.js';
import { Deque } from '../util/deque.js';
import { describePending } from './wait.js';
import { checkWorks, ensureFuture, type ResultOf } from './work.js';

/**
 * A `Future` that is done, as {@link asCompleted} yields it. The type leaves out `then`, because TypeScript would
 * otherwise take the variable of a `for await` for the future's result.
 */
export type DoneFuture<T> = Pick<Future<T>, 'result' | 'exception' | 'cancelled' | 'done'>;

type Step<T> = IteratorResult<Future<T>, undefined>;

/** Not an async generator, whose `yield` would unwrap each future. */
class Completions<T> implements AsyncIterableIterator<Future<T>> {
  readonly #root = currentRoot();
  readonly #running = new Map<Future<T>, DoneWatcher<Future<T>>>();
  readonly #finished = new Deque<Future<T>>();
  readonly #readers: WaitQueue<Step<T>> = new WaitQueue({
    describe: () => this.describe(),
    take: () => this.#poll(),
    abandon: (woken) => woken && this.#readers.wakeOne(),
  });
  readonly #limit: number;
  readonly #timer: Timer | undefined;
  #expired = false;

  constructor(futures: Future<T>[], limit: number) {
    const onDone = (future: Future<T>): void => this.#add(future);
    for (const future of new Set(futures)) this.#running.set(future, new DoneWatcher(this.#root, future, onDone));
    this.#limit = limit;
    const { scheduler } = this.#root;
    if (limit !== Infinity && futures.length > 0) this.#timer = scheduler.setTimer(scheduler.clock.now() + limit, this);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<Step<T>> {
    const scope = currentScope();
    if (scope.mustStop()) return await stop(scope);
    const step = this.#poll();
    return step === AGAIN ? await this.#readers.wait(scope) : step;
  }

  async return(): Promise<Step<T>> {
    this.#detach();
    return { done: true, value: undefined };
  }

  onTimer(): void {
    this.#expired = true;
    this.#detach();
  }

  describe(): string {
    return describePending('asCompleted', this.#running.keys());
  }

  #add(future: Future<T>): void {
    if (!this.#running.delete(future)) return;
    this.#finished.push(future);
    if (this.#running.size === 0) this.#detach();
    else this.#readers.wakeOne();
  }

  #poll(): Step<T> | typeof AGAIN {
    if (this.#finished.size > 0) return { done: false, value: this.#finished.shift() };
    if (this.#expired) throw new TimeoutError(`asCompleted timed out after ${this.#limit} ms`);
    return this.#running.size > 0 ? AGAIN : { done: true, value: undefined };
  }

  #detach(): void {
    for (const watch of this.#running.values()) watch.stop();
    this.#running.clear();
    if (this.#timer !== undefined) this.#root.scheduler.clearTimer(this.#timer);
    this.#readers.wakeAll();
  }
}

/**
 * Starts all of `works`, and yields the future of each as it finishes.
 * Leaving early, by a timeout or a cancellation too, leaves the rest running.
 * @throws {TimeoutError} if some are unfinished after `timeout` milliseconds.
 */
export function asCompleted<W extends Work>(
  works: Iterable<W>,
  options?: TimeoutOptions,
): AsyncIterableIterator<DoneFuture<ResultOf<W>>> {
  const limit = timeoutOf('asCompleted', options);
  const futures = checkWorks('asCompleted', works).map((work) => ensureFuture(work));
  return new Completions(futures as Future<ResultOf<W>>[], limit);
}
