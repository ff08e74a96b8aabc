import { CancelledError } from '../core/errors.js';
import type { Timer } from '../core/scheduler/timers.js';
import { currentScope } from '../core/scope/context.js';
import type { ItemSource } from '../core/scope/receipts.js';
import { END } from '../core/wait/wait.js';
import { checkCount, checkDuration, checkOptions } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { type AnyIterable, Merger } from './merge.js';
import type { Taken } from './round.js';

/** The options of {@link batch}. */
export interface BatchOptions {
  /** The most items in a batch. */
  size: number;
  /** The most milliseconds from a batch's first item to its end. With 0 it takes what is there. The default is no limit. */
  within?: number | undefined;
}

class Batches<T> implements AsyncIterableIterator<T[]> {
  readonly #merger: Merger<T>;
  readonly #size: number;
  readonly #within: number;
  /** The last call of `next`, behind which another waits. */
  #pending: Promise<unknown> | undefined;
  #returns = 0;
  #expired = false;
  /** An error of the source, which comes after the items that preceded it. */
  #failure: { error: unknown } | undefined;

  constructor(merger: Merger<T>, size: number, within: number) {
    this.#merger = merger;
    this.#size = size;
    this.#within = within;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<T[]>> {
    const returns = this.#returns;
    const collect = (): Promise<IteratorResult<T[]>> => this.#collect(() => returns !== this.#returns);
    const step = this.#pending === undefined ? collect() : this.#pending.then(collect, collect);
    const clear = (): void => {
      if (this.#pending === step) this.#pending = undefined;
    };
    this.#pending = step;
    return step.finally(clear);
  }

  async return(): Promise<IteratorResult<T[]>> {
    this.#returns++;
    this.#merger.withdraw();
    await this.#pending?.catch(() => {});
    await this.#merger.close();
    return END;
  }

  onTimer(): void {
    this.#expired = true;
    this.#merger.withdraw();
  }

  describe(): string {
    return 'batch';
  }

  async #collect(returned: () => boolean): Promise<IteratorResult<T[]>> {
    const scope = currentScope();
    const { scheduler } = scope;
    const batch: Taken<T>[] = [];
    let timer: Timer | undefined;
    this.#expired = false;
    try {
      if (this.#failure !== undefined) throw this.#failure.error;
      while (batch.length < this.#size && !this.#expired && !returned()) {
        const taken = await this.#merger.take();
        if (taken === undefined) break;
        if (batch.push(taken) === 1 && this.#within < Infinity)
          timer = scheduler.setTimer(scheduler.clock.now() + this.#within, this);
      }
      if (returned()) giveBack(batch);
    } catch (error) {
      const cancelled = error instanceof CancelledError;
      if (cancelled) giveBack(batch);
      this.#failure = cancelled || batch.length === 0 ? undefined : { error };
      if (batch.length === 0) {
        await this.#merger.close().catch(() => {});
        throw error;
      }
      if (cancelled) scope.renew(error, false);
    } finally {
      if (timer !== undefined) scheduler.clearTimer(timer);
    }
    if (batch.length === 0) return END;
    const receipts = batch.flatMap(({ item, from }) =>
      from.giveBack === undefined ? [] : { source: from as ItemSource, item },
    );
    if (receipts.length === batch.length) scope.noteTaken(receipts);
    else scope.noteTransfer();
    return { done: false, value: batch.map(({ item }) => item) };
  }
}

/** Returns to its source each item that can be, and leaves the rest in `batch`. */
function giveBack<T>(batch: Taken<T>[]): void {
  const all = batch.splice(0);
  for (const { item, from } of all.toReversed()) from.giveBack?.(item);
  for (const taken of all) if (taken.from.giveBack === undefined) batch.push(taken);
}

/**
 * Yields the items of `source` in lists, each ending at `size` items or `within` milliseconds after its first.
 * It reads only while its caller waits. On an early end or a cancellation, the items of the unfinished batch go back to
 * the front of their `Queue` or `Subscription`. Those of any other source come out first, as a short batch.
 */
export function batch<T>(source: AnyIterable<T>, options: BatchOptions): AsyncIterableIterator<T[]> {
  checkOptions('batch', options, '{ size: 100, within: 50 }');
  checkOptionNames('batch', options, ['size', 'within'], { timeout: 'Write within.' });
  const { size, within = Infinity } = options;
  checkCount('The size of batch', size, 1);
  checkDuration('The within option of batch', within);
  return new Batches(new Merger('batch', [source]), size, within);
}
