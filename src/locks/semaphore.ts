import type { Scope } from '../core/scope/scope.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { checkCount } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { Lockable, Permit } from './lockable.js';

/**
 * Lets a number of tasks in at a time. Each `release` adds a permit, even beyond the first number.
 * @example
 * ```ts
 * import { Semaphore, sleep } from 'asyncio-ts';
 *
 * const renderers = new Semaphore(2);
 * const render = (id: number) => renderers.hold(() => sleep(10, `page ${id}`));
 * console.log(await Promise.all([1, 2, 3].map(render))); // two at a time
 * ```
 */
export class Semaphore extends Lockable {
  /**
   * Permits that are neither held nor set aside for a woken waiter.
   * @internal
   */
  free: number;
  readonly #line: WaitQueue<Disposable> = new WaitQueue<Disposable>({
    describe: () => 'Semaphore.acquire',
    take: (_, scope) => {
      this.#handOut();
      return new Permit(this, scope);
    },
    abandon: (woken) => {
      if (woken) this.free++;
      this.#handOut();
      this.onAbandon();
    },
  });

  /** Makes a semaphore with `value` permits. */
  constructor(value = 1) {
    checkCount(`new ${new.target.name}`, value);
    super();
    this.free = value;
  }

  /** How many permits are free. */
  get available(): number {
    return this.free;
  }

  /** How many callers are waiting for a permit. */
  get waiting(): number {
    return this.#line.waiting;
  }

  /** Whether `acquire` would have to wait. */
  locked(): boolean {
    return this.free === 0 || this.#line.size > 0;
  }

  /** Adds a permit, and wakes the next in line. */
  release(): void {
    if (!this.#line.wakeOne()) this.free++;
  }

  /** @internal */
  obtain(scope: Scope, timeout: number): Promise<Disposable> {
    if (this.locked()) return this.#line.wait(scope, undefined, timeout);
    this.free--;
    return Promise.resolve(new Permit(this, scope));
  }

  /** @internal */
  [INSPECT](): string {
    return `${this.constructor.name} <${this.free} free, ${this.#line.waiting} waiting>`;
  }

  /**
   * Called when a waiter has left without a permit.
   * @internal
   */
  protected onAbandon(): void {}

  #handOut(): void {
    while (this.free > 0 && this.#line.wakeOne()) this.free--;
  }
}

/** A semaphore that refuses to have more free permits than it began with. */
export class BoundedSemaphore extends Semaphore {
  readonly #bound: number;

  /** Makes a semaphore with `value` permits at most. */
  constructor(value = 1) {
    super(value);
    this.#bound = value;
  }

  /**
   * Gives back a permit, and wakes the next in line.
   * @throws {RangeError} if none is held.
   */
  override release(): void {
    if (this.free >= this.#bound && this.#bound !== Infinity) {
      throw new RangeError(
        `release was called on a BoundedSemaphore whose ${this.#bound} permits are all free. ` +
          'Release once for each acquire, or use hold(fn).',
      );
    }
    super.release();
  }
}
