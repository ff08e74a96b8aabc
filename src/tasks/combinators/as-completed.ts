import { TimeoutError } from '../../core/errors.js';
import type { Work } from '../../core/loop/loop.js';
import type { Timer } from '../../core/scheduler/timers.js';
import { currentRoot, currentScope } from '../../core/scope/context.js';
import { DoneWatcher, type Future } from '../../core/task/future.js';
import { iterate } from '../../core/wait/iterate.js';
import { AGAIN, END, stop } from '../../core/wait/wait.js';
import { WaitQueue } from '../../core/wait/wait-queue.js';
import { onAbort } from '../../util/abort.js';
import type { TimeoutOptions } from '../../util/check.js';
import { Deque } from '../../util/deque.js';
import { timeLimitOf } from '../../util/options.js';
import { checkWorks, ensureFuture, type ResultOf } from '../work.js';
import { describePending } from './wait.js';

/**
 * A `Future` that is done, as {@link asCompleted} yields it. The type leaves out `then`, because TypeScript would
 * otherwise take the variable of a `for await` for the future's result.
 */
export type DoneFuture<T> = Pick<Future<T>, 'result' | 'exception' | 'cancelled' | 'done'>;

type Step<T> = IteratorResult<Future<T>, undefined>;

/** Not an async generator, whose `yield` would unwrap each future. */
class Completions<T> {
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
  readonly #unsubscribe: (() => void) | undefined;
  /** Makes the error, once the time is up or the signal has aborted. */
  #failure: (() => unknown) | undefined;

  constructor(futures: Future<T>[], limit: number, signal: AbortSignal | null | undefined) {
    const onDone = (future: Future<T>): void => this.#add(future);
    for (const future of new Set(futures)) this.#running.set(future, new DoneWatcher(this.#root, future, onDone));
    this.#limit = limit;
    const { scheduler } = this.#root;
    if (limit !== Infinity && futures.length > 0) this.#timer = scheduler.setTimer(scheduler.clock.now() + limit, this);
    if (signal && futures.length > 0) this.#unsubscribe = onAbort(signal, () => this.#fail(() => signal.reason));
  }

  async next(): Promise<Step<T>> {
    const scope = currentScope();
    if (scope.mustStop()) return await stop(scope);
    const step = this.#poll();
    return step === AGAIN ? await this.#readers.wait(scope) : step;
  }

  onTimer(): void {
    this.#fail(() => new TimeoutError(`asCompleted timed out after ${this.#limit} ms`));
  }

  describe(): string {
    return describePending('asCompleted', this.#running.keys());
  }

  #add(future: Future<T>): void {
    if (!this.#running.delete(future)) return;
    future.markWatched();
    this.#finished.push(future);
    if (this.#running.size === 0) this.#detach();
    else this.#readers.wakeOne();
  }

  #poll(): Step<T> | typeof AGAIN {
    if (this.#finished.size > 0) return { done: false, value: this.#finished.shift() };
    if (this.#failure !== undefined) throw this.#failure();
    return this.#running.size > 0 ? AGAIN : END;
  }

  #fail(failure: () => unknown): void {
    this.#failure = failure;
    this.#detach();
  }

  #detach(): void {
    this.#unsubscribe?.();
    for (const watch of this.#running.values()) watch.stop();
    this.#running.clear();
    if (this.#timer !== undefined) this.#root.scheduler.clearTimer(this.#timer);
    this.#readers.wakeAll();
  }
}

/**
 * Starts all of `works`, and yields the future of each as it finishes.
 * Leaving early, by a timeout or a cancellation too, leaves the rest running, and another loop goes on with them.
 * @throws {TimeoutError} if some are unfinished after `timeout` milliseconds.
 */
export function asCompleted<W extends Work>(
  works: Iterable<W>,
  options?: TimeoutOptions,
): AsyncIterableIterator<DoneFuture<ResultOf<W>>> {
  const limit = timeLimitOf('asCompleted', options);
  const futures = checkWorks('asCompleted', works).map((work) => ensureFuture(work));
  const completions = new Completions(futures as Future<ResultOf<W>>[], limit, options?.signal);
  return iterate(() => completions.next());
}
