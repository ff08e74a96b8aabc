import type { RedisCall } from './call.js';

/** The calls of one kind that Redis has yet to satisfy, first come, first served. A call that is over drops out. */
export class PendingCalls<T = void> implements Iterable<RedisCall<T>> {
  readonly #all = new Set<RedisCall<T>>();
  /** Those that have not yet been told to wait. */
  readonly #new = new Set<RedisCall<T>>();

  get size(): number {
    return this.#all.size;
  }

  /** Whether Redis has yet to hear of any. */
  get hasNew(): boolean {
    return this.#new.size > 0;
  }

  [Symbol.iterator](): SetIterator<RedisCall<T>> {
    return this.#all.values();
  }

  add(call: RedisCall<T>): void {
    call.enlist(this.#all, this.#new);
  }

  /** Redis has nothing for those who are left. */
  refuse(): void {
    for (const call of this.#new) call.refuse();
    this.#new.clear();
  }

  /** Each gets an error of its own, since a caller may add to it. */
  rejectAll(error: () => Error): void {
    for (const call of this.#all) call.reject(error());
  }
}
