import { currentScope } from '../core/scope/context.js';
import { keepingReceipts } from '../core/scope/finish.js';
import { uncancellable } from '../core/scope/nested.js';
import type { ItemSource } from '../core/scope/receipts.js';
import { rootOf } from '../core/scope/root.js';
import { SourceIterator } from '../core/wait/iterate.js';
import { END, stop } from '../core/wait/wait.js';
import { closableIterator } from '../tasks/combinators/closable-iterator.js';
import { listOf } from '../tasks/work.js';
import { show } from '../util/check.js';
import { ForeignSource } from './foreign-source.js';
import { type Question, Round, type RoundOwner, type Taken } from './round.js';
import { Standby } from './standby.js';

/** Up to this many sources are simply asked again for each item. */
const FEW_SOURCES = 8;

/** Anything that `for await` can read. */
export type AnyIterable<T> = AsyncIterable<T> | Iterable<T>;

/**
 * Takes one item at a time from whichever source has one.
 * @internal
 */
export class Merger<T> implements AsyncIterableIterator<T>, RoundOwner<T> {
  readonly #unopened: AnyIterable<T>[];
  readonly #foreign: ForeignSource<T>[] = [];
  /** Those that the next round must ask. The one that gave an item last is at the back. */
  readonly #sources = new Set<SourceIterator<T>>();
  readonly #spares: Taken<T>[] = [];
  readonly #rounds = new Set<Round<T>>();
  #standby: Standby<T> | undefined = undefined;

  constructor(action: string, sources: AnyIterable<T>[]) {
    for (const source of sources) {
      if (Symbol.asyncIterator in Object(source) || (typeof source === 'object' && Symbol.iterator in Object(source)))
        continue;
      throw new TypeError(
        `${action} needs something to iterate over but got ${show(source)}. Pass a queue, a stream or a generator.`,
      );
    }
    this.#unopened = sources;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<T>> {
    try {
      const taken = await this.take();
      if (taken === undefined) return END;
      if (taken.from.giveBack === undefined) currentScope().noteTransfer();
      else currentScope().noteTaken(taken.from as ItemSource, taken.item);
      return { done: false, value: taken.item };
    } catch (error) {
      await this.close().catch(() => {});
      throw error;
    }
  }

  async return(): Promise<IteratorResult<T>> {
    this.withdraw();
    await this.close();
    return END;
  }

  /** Gives `undefined` once all the sources have ended, or if it is withdrawn. If cancelled, nothing is taken. */
  take(): Promise<Taken<T> | undefined> {
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    for (const source of this.#unopened.splice(0)) this.#open(source);
    // Open questions can serve only one caller at a time, and only on their own loop.
    if (this.#rounds.size > 0 || this.#standby?.root !== rootOf(scope)) this.#standby?.release();
    this.#standby?.noteUse();
    if ((this.#sources.size === 0 && !this.hasOpen) || this.#spares.length > 0)
      return Promise.resolve(this.#spares.shift());
    return this.#ask(new Round<T>(scope, this.#rounds.size > 0 ? [...this.#sources] : this.#sources, this));
  }

  get hasOpen(): boolean {
    return this.#standby !== undefined && this.#standby.size > 0;
  }

  keepOpen(question: Question<T>): boolean {
    const { wait, round } = question;
    // A source with its own way to cancel, such as Redis, may take an item before it wakes its waiter.
    if (!wait?.waiting || wait.source.intercept !== undefined || round === undefined) return false;
    if (this.#sources.size + (this.#standby?.size ?? 0) <= FEW_SOURCES) return false;
    for (const other of this.#rounds) if (other !== round) return false;
    const root = rootOf(wait.scope);
    if (this.#standby?.root !== root) this.#standby = new Standby(root, this.#sources, this.#rounds);
    this.#standby.keep(question, wait);
    return true;
  }

  keepSpare(spare: Taken<T>): void {
    if (spare.from.giveBack === undefined) this.#spares.push(spare);
    else spare.from.giveBack(spare.item);
  }

  /** Ends the pending calls of `take`. An item that is already on its way still arrives. */
  withdraw(): void {
    for (const round of this.#rounds) round.withdraw();
  }

  /** Closes the foreign sources. Ours stay usable. */
  async close(): Promise<void> {
    this.#standby?.release();
    for (const source of this.#sources) source.return();
    const foreign = this.#foreign.splice(0);
    if (foreign.length === 0) return;
    await keepingReceipts(() => uncancellable(() => Promise.all(foreign.map((source) => source.close()))));
  }

  async #ask(round: Round<T>): Promise<Taken<T> | undefined> {
    this.#rounds.add(round);
    try {
      const { step, from } = await round.outcome;
      if (from === undefined || (step.done && round.withdrawn)) return undefined;
      this.#sources.delete(from);
      this.#rounds.delete(round);
      if (step.done) return await this.take();
      this.#sources.add(from);
      return { item: step.value, from };
    } finally {
      this.#rounds.delete(round);
    }
  }

  #open(source: AnyIterable<T>): void {
    if (source instanceof Merger) {
      source.#standby?.release();
      for (const inner of source.#unopened.splice(0)) source.#open(inner);
      for (const inner of source.#sources) this.#sources.add(inner);
      for (const inner of source.#foreign) this.#foreign.push(inner);
      return;
    }
    const synchronous = !(Symbol.asyncIterator in source);
    const iterator = synchronous ? source[Symbol.iterator]() : closableIterator(source);
    if (iterator instanceof SourceIterator) {
      this.#sources.add(iterator);
      return;
    }
    const foreign = new ForeignSource<T>(iterator, synchronous);
    this.#foreign.push(foreign);
    this.#sources.add(foreign.iterator);
  }
}

/**
 * Yields the items of all `sources` as they come, taking turns when several have one. It takes from one of our queues or
 * streams only the item that it yields, so an early end or a cancellation loses none. Other sources are read one item
 * ahead, and are closed when it ends early.
 */
export function merge<S extends AnyIterable<unknown>>(
  sources: Iterable<S>,
): AsyncIterableIterator<S extends AnyIterable<infer T> ? T : never> {
  return new Merger('merge', listOf('merge', sources) as AnyIterable<never>[]);
}
