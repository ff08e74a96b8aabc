import { InvalidStateError } from '../core/errors.js';
import { currentScope } from '../core/scope/context.js';
import { uncancellable } from '../core/scope/nested.js';
import type { Scope } from '../core/scope/scope.js';
import { notificationQueue } from '../core/wait/wait-queue.js';
import { checkCount, checkFunction, show } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { checkNoOptions } from '../util/options.js';
import { Lock } from './lock.js';
import { Lockable } from './lockable.js';

/** A lock whose holder can let go of it until another task says that something has changed. */
export class Condition extends Lockable {
  readonly #lock: Lockable;
  readonly #line = notificationQueue('Condition.wait');

  /** Makes a condition on `lock`, which several conditions may share, or on a lock of its own. */
  constructor(lock: Lock = new Lock()) {
    if (!(lock instanceof Lockable)) {
      throw new TypeError(`new Condition needs a Lock but got ${show(lock)}. Pass new Lock(), or nothing.`);
    }
    super();
    this.#lock = lock;
  }

  /** How many callers are waiting to be notified. */
  get waiting(): number {
    return this.#line.size;
  }

  /** Whether the lock is held. */
  locked(): boolean {
    return this.#lock.locked();
  }

  /** Releases the lock. */
  release(): void {
    this.#lock.release();
  }

  /**
   * Its lock sees to that, and may not even be held, since `wait` lets go of it.
   * @internal
   */
  protected override releaseDroppedHold(): void {}

  /**
   * Releases the lock, waits to be notified, takes the lock again and gives true. It may wake without cause, so check
   * again or use `waitFor`. If cancelled, it takes the lock again first and passes a notification on.
   */
  wait(): Promise<true>;
  async wait(options?: unknown): Promise<true> {
    checkNoOptions('Condition.wait', options, 'condition.wait()');
    this.#checkHeld('wait');
    this.release();
    let cancellation = await this.#line.wait(currentScope()).catch((error: unknown) => error);
    for (;;) {
      try {
        // Under a scope that has ended by cancellation every wait is cancelled at once, and this loop would spin.
        await (currentScope().cancelledWith === undefined ? this.acquire() : uncancellable(() => this.acquire()));
        break;
      } catch (error) {
        cancellation = error;
      }
    }
    if (cancellation === undefined) return true;
    this.#line.wakeOne();
    throw cancellation;
  }

  /** Waits until `predicate` gives a truthy value, and gives that. If cancelled, it holds the lock, as with `wait`. */
  waitFor<T>(predicate: () => T | PromiseLike<T>): Promise<NonNullable<T>>;
  async waitFor<T>(predicate: () => T | PromiseLike<T>, options?: unknown): Promise<NonNullable<T>> {
    checkNoOptions('Condition.waitFor', options, 'condition.waitFor(predicate)');
    checkFunction('Condition.waitFor', predicate);
    for (;;) {
      const result = await predicate();
      if (result) return result;
      await this.wait();
    }
  }

  /** Wakes the first `count` waiters. The lock must be held. */
  notify(count = 1): void {
    checkCount('notify', count);
    this.#checkHeld('notify');
    while (count-- > 0 && this.#line.wakeOne());
  }

  /** Wakes all the waiters. The lock must be held. */
  notifyAll(): void {
    this.#checkHeld('notifyAll');
    this.#line.wakeAll();
  }

  /** @internal */
  obtain(scope: Scope, timeout: number): Promise<Disposable> {
    return this.#lock.obtain(scope, timeout);
  }

  /** @internal */
  [INSPECT](): string {
    return `Condition <${this.locked() ? 'locked' : 'unlocked'}, ${this.#line.waiting} waiting>`;
  }

  #checkHeld(action: string): void {
    if (this.locked()) return;
    throw new InvalidStateError(
      `${action} was called on a Condition whose lock is not held. Call it inside condition.hold(() => ...).`,
    );
  }
}
