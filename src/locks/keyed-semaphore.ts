import type { Scope } from '../core/scope/scope.js';
import { badFunction, checkCount, type TimeoutOptions } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { missingKey, totalWaiting } from './keys.js';
import { Semaphore } from './semaphore.js';

/** The semaphore of one key, which is in the map while somebody holds a permit or waits for one. */
class SemaphoreOfKey<K> extends Semaphore {
  readonly #key: K;
  readonly #permits: number;
  readonly #inUse: Map<K, Semaphore>;

  constructor(key: K, permits: number, inUse: Map<K, Semaphore>) {
    super(permits);
    this.#key = key;
    this.#permits = permits;
    this.#inUse = inUse;
  }

  override obtain(scope: Scope, timeout: number): Promise<Disposable> {
    this.#inUse.set(this.#key, this);
    return super.obtain(scope, timeout);
  }

  override release(): void {
    super.release();
    this.#leaveIfIdle();
  }

  protected override onAbandon(): void {
    this.#leaveIfIdle();
  }

  #leaveIfIdle(): void {
    // A cancelled waiter may resume after this has left the map, and another semaphore has taken its place.
    if (this.free === this.#permits && this.#inUse.get(this.#key) === this) this.#inUse.delete(this.#key);
  }
}

/** A `Semaphore` for each key, such as a tenant. Keys are compared as in a `Map`, and one that is not in use takes no memory. */
export class KeyedSemaphore<K = unknown> {
  readonly #permits: number;
  readonly #inUse = new Map<K, Semaphore>();

  /** Lets in `permits` callers at a time for each key. */
  constructor(permits: number) {
    checkCount('new KeyedSemaphore', permits, 1);
    // Idle keys are known by counting, which Infinity would defeat.
    this.#permits = Math.min(permits, Number.MAX_SAFE_INTEGER);
  }

  /** How many keys are held or waited for. */
  get size(): number {
    return this.#inUse.size;
  }

  /** How many callers are waiting, at all keys together. */
  get waiting(): number {
    return totalWaiting(this.#inUse);
  }

  /** How many permits of `key` are free. */
  available(key: K): number {
    return this.#inUse.get(key)?.available ?? this.#permits;
  }

  /** Whether `acquire(key)` would have to wait. */
  locked(key: K): boolean {
    return this.#inUse.get(key)?.locked() ?? false;
  }

  /**
   * Waits for a permit of `key` and takes it. Disposing of the result releases it. If cancelled, nothing is held.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  acquire(key: K, options?: TimeoutOptions): Promise<Disposable> {
    if (key === undefined) return Promise.reject(missingKey('KeyedSemaphore.acquire'));
    return this.#semaphoreOf(key).acquire(options);
  }

  /** Acquires a permit of `key`, runs `fn`, and releases however `fn` ends. If cancelled while it waits, `fn` never runs. */
  hold<T>(key: K, fn: () => T | PromiseLike<T>, options?: TimeoutOptions): Promise<T> {
    if (typeof fn !== 'function') return Promise.reject(badFunction('KeyedSemaphore.hold', fn, 'hold(key, %)'));
    if (key === undefined) return Promise.reject(missingKey('KeyedSemaphore.hold'));
    return this.#semaphoreOf(key).hold(fn, options);
  }

  /** @internal */
  [INSPECT](): string {
    return `KeyedSemaphore(${this.#permits}) <${this.size} keys in use>`;
  }

  #semaphoreOf(key: K): Semaphore {
    return this.#inUse.get(key) ?? new SemaphoreOfKey(key, this.#permits, this.#inUse);
  }
}
