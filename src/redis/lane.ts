import { append, type LinkedList, remove, toArray } from '../util/linked-list.js';
import type { Call, Place } from './call.js';

/** The calls of one kind that Redis has yet to satisfy, first come, first served. */
export class Lane<T = void> implements Place, LinkedList<Call<T>> {
  first: Call<T> | undefined = undefined;
  last: Call<T> | undefined = undefined;
  size = 0;
  /** Those that end as soon as Redis says that they would have to wait. */
  readonly #expired = new Set<Call<T>>();
  #lastRefusal = -1;

  add(call: Call<T>, round: number): void {
    append(this, call);
    this.size++;
    call.place = this;
    call.round = round;
    if (call.expired) this.#expired.add(call);
  }

  remove(call: Call<T>): void {
    remove(this, call);
    this.size--;
    call.place = undefined;
    if (call.expired) this.#expired.delete(call);
  }

  expire(call: Call<T>): boolean {
    this.#expired.add(call);
    return call.round <= this.#lastRefusal;
  }

  /** In this round, Redis had nothing for those who are left. */
  refuse(round: number): void {
    this.#lastRefusal = round;
    for (const call of this.#expired) call.timeOut();
  }

  /** Each gets an error of its own, since a caller may add to it. */
  rejectAll(error: () => Error): void {
    for (const call of toArray<Call<T>>(this)) call.reject(error());
  }
}
