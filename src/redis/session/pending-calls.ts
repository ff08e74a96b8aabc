import { append, type LinkedList, remove, toArray } from '../../util/linked-list.js';
import type { CallList, RedisCall } from './call.js';

/**
 * The calls of one kind that Redis has yet to satisfy, first come, first served. A call that is over drops out.
 *
 * It is a linked list and no `Set`. When V8 rebuilds a Set's table, the old table points to the new one. So once one
 * table is in the old generation, every call that passes through survives until a full collection, which is a large
 * part of what a busy handle would cost.
 */
export class PendingCalls<T = void> implements Iterable<RedisCall<T>>, LinkedList<RedisCall<T>>, CallList<T> {
  first: RedisCall<T> | undefined = undefined;
  last: RedisCall<T> | undefined = undefined;
  size = 0;
  /** How many of the calls have `insists` set. */
  insistent = 0;

  /** Whether Redis has yet to hear of any. Those are always the last ones. */
  get hasNew(): boolean {
    return this.last?.refused === false;
  }

  /** The call that it has just given may end meanwhile. */
  *[Symbol.iterator](): Iterator<RedisCall<T>> {
    for (let call = this.first, next = call?.next; call !== undefined; call = next, next = call?.next) yield call;
  }

  add(call: RedisCall<T>): void {
    append(this, call);
    call.list = this;
    this.size++;
    if (call.insists) this.insistent++;
  }

  delete(call: RedisCall<T>): void {
    remove(this, call);
    call.list = undefined;
    this.size--;
    if (call.insists) this.insistent--;
  }

  /** Redis has nothing for those who are left. */
  refuse(): void {
    const unheard: RedisCall<T>[] = [];
    for (let call = this.last; call?.refused === false; call = call.previous) unheard.push(call);
    for (const call of unheard.reverse()) call.refuse();
  }

  /** Each gets an error of its own, since a caller may add to it. */
  rejectAll(error: () => Error): void {
    for (const call of toArray(this)) call.reject(error());
  }
}
