import { TimeoutError } from '../errors.js';
import type { Scope } from '../scope/scope.js';
import { AGAIN, type Source, Wait, type Waiter } from './wait.js';

/** What makes one line differ from another. `D` is what each waiter brings, such as an item to put. */
export interface WaitQueueRules<T, D> {
  /** What the waiters wait for, such as "Queue.get". */
  describe(): string;
  /** A woken waiter resumes: gives its result, throws its error, or sends it to the back with `AGAIN`. */
  take(data: D, scope: Scope): T | typeof AGAIN;
  /** A waiter resumes with a cancellation or a timeout. If it had been `woken`, wake another in its place. */
  abandon?(woken: boolean, data: D): void;
  /** The error for a waiter that ran out of time. The default is a `TimeoutError`. */
  timedOut?(): Error;
  /** Whether a cancelled waiter holds up those behind it until it has resumed, as with Python's `Lock`. */
  readonly lingers?: boolean;
  /** Whether `AGAIN` sends a waiter to the front instead. That keeps the order if only one is woken at a time. */
  readonly keepsPlace?: boolean;
  /** See {@link Source.outside}. */
  readonly outside?: boolean;
}

/** A fair line of waiters, with every operation in O(1). It belongs to no loop: each waiter remembers its own. */
export class WaitQueue<T = void, D = void> implements Source<T, D> {
  /** How many are waiting to be woken. */
  waiting = 0;
  /** How many have been woken and are yet to resume. */
  woken = 0;
  readonly outside: boolean;
  readonly #rules: WaitQueueRules<T, D>;
  #front: Waiter | undefined = undefined;
  #back: Waiter | undefined = undefined;

  constructor(rules: WaitQueueRules<T, D>) {
    this.#rules = rules;
    this.outside = rules.outside ?? false;
  }

  /** How many are yet to resume, woken or not. */
  get size(): number {
    return this.waiting + this.woken;
  }

  get orderGroup(): unknown {
    return this;
  }

  /** The wait at the front, in a queue that only `wait` adds to. */
  get first(): Wait<T, D> | undefined {
    return this.#front as Wait<T, D> | undefined;
  }

  /** Waits at the back of the line for at most `timeout` milliseconds. */
  wait(scope: Scope, data: D, timeout = Infinity): Promise<T> {
    if (timeout <= 0) return Promise.reject(this.timedOut());
    const wait = new Wait<T, D>(scope, this, data);
    this.join(wait);
    if (timeout !== Infinity) wait.limit(timeout);
    return wait.begin();
  }

  /** Wakes the waiter at the front, and says whether there was one. */
  wakeOne(): boolean {
    const waiter = this.#front;
    if (waiter === undefined || !waiter.waiting) return false;
    this.leave(waiter);
    this.woken++;
    waiter.wake();
    return true;
  }

  wakeAll(): void {
    while (this.wakeOne());
  }

  /** Those who are in the queue, front first. */
  waiters(): Waiter[] {
    const waiters: Waiter[] = [];
    for (let waiter = this.#front; waiter !== undefined; waiter = waiter.behind) waiters.push(waiter);
    return waiters;
  }

  join(waiter: Waiter): void {
    this.waiting++;
    waiter.ahead = this.#back;
    if (this.#back === undefined) this.#front = waiter;
    else this.#back.behind = waiter;
    this.#back = waiter;
  }

  leave(waiter: Waiter): void {
    this.waiting--;
    this.#unlink(waiter);
  }

  describe(): string {
    return this.#rules.describe();
  }

  take(wait: Wait<T, D>): T | typeof AGAIN {
    this.woken--;
    const result = this.#rules.take(wait.data, wait.scope);
    if (result !== AGAIN) return result;
    if (this.#rules.keepsPlace) this.#joinAtFront(wait);
    else this.join(wait);
    return AGAIN;
  }

  withdraw(wait: Wait<T, D>): void {
    if (this.#rules.lingers) this.waiting--;
    else this.leave(wait);
  }

  abandon(wait: Wait<T, D>, woken: boolean): void {
    if (woken) this.woken--;
    else if (this.#rules.lingers) this.#unlink(wait);
    this.#rules.abandon?.(woken, wait.data);
  }

  timedOut(): Error {
    return this.#rules.timedOut?.() ?? new TimeoutError(`Timed out waiting for ${this.describe()}`);
  }

  #joinAtFront(waiter: Waiter): void {
    this.waiting++;
    waiter.behind = this.#front;
    if (this.#front === undefined) this.#back = waiter;
    else this.#front.ahead = waiter;
    this.#front = waiter;
  }

  #unlink(waiter: Waiter): void {
    const { ahead, behind } = waiter;
    if (ahead === undefined) this.#front = behind;
    else ahead.behind = behind;
    if (behind === undefined) this.#back = ahead;
    else behind.ahead = ahead;
    waiter.ahead = waiter.behind = undefined;
  }
}

/** A line whose waiters only need to hear that something happened. */
export function notificationQueue(description: string, outside = false): WaitQueue {
  return new WaitQueue<void, void>({ describe: () => description, take() {}, outside });
}
