import type { Scope } from '../core/scope/scope.js';
import { badFunction, type TimeoutOptions } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { missingKey, totalWaiting } from './keys.js';
import { Lock } from './lock.js';

/** Making a lock costs more than a turn at it, so this many idle ones are kept for the next keys. */
const MOST_SPARES = 32;

/** The lock of one key, which is in the map while somebody holds it or waits for it. */
class LockOfKey<K> extends Lock {
  key: K | undefined = undefined;
  #inUse = false;
  readonly #locks: Map<K, unknown>;
  readonly #spares: Lock[];

  constructor(locks: Map<K, unknown>, spares: Lock[]) {
    super();
    this.#locks = locks;
    this.#spares = spares;
  }

  override obtain(scope: Scope, timeout: number): Promise<Disposable> {
    if (!this.#inUse) this.#locks.set(this.key as K, this);
    this.#inUse = true;
    return super.obtain(scope, timeout);
  }

  protected override onIdle(): void {
    if (!this.#inUse) return;
    this.#inUse = false;
    this.#locks.delete(this.key as K);
    this.key = undefined;
    if (this.#spares.length < MOST_SPARES) this.#spares.push(this);
  }
}

/** A `Lock` for each key. Keys are compared as in a `Map`, and one that is not in use takes no memory. */
export class KeyedLock<K = unknown> {
  readonly #locks = new Map<K, LockOfKey<K>>();
  readonly #spares: LockOfKey<K>[] = [];

  /** How many keys are held or waited for. */
  get size(): number {
    return this.#locks.size;
  }

  /** How many callers are waiting, at all keys together. */
  get waiting(): number {
    return totalWaiting(this.#locks);
  }

  /** Whether `key` is held. */
  locked(key: K): boolean {
    return this.#locks.get(key)?.locked() ?? false;
  }

  /**
   * Waits for its turn at `key` and takes it. Disposing of the result releases it. If cancelled, nothing is held.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  acquire(key: K, options?: TimeoutOptions): Promise<Disposable> {
    if (key === undefined) return Promise.reject(missingKey('KeyedLock.acquire'));
    return this.#lockOf(key).acquire(options);
  }

  /** Acquires `key`, runs `fn`, and releases however `fn` ends. If cancelled while it waits, `fn` never runs. */
  hold<T>(key: K, fn: () => T | PromiseLike<T>, options?: TimeoutOptions): Promise<T> {
    if (typeof fn !== 'function') return Promise.reject(badFunction('KeyedLock.hold', fn, 'hold(key, %)'));
    if (key === undefined) return Promise.reject(missingKey('KeyedLock.hold'));
    return this.#lockOf(key).hold(fn, options);
  }

  /** @internal */
  [INSPECT](): string {
    return `KeyedLock <${this.size} keys in use>`;
  }

  #lockOf(key: K): Lock {
    const lock = this.#locks.get(key) ?? this.#spares.pop() ?? new LockOfKey(this.#locks, this.#spares);
    lock.key = key;
    return lock;
  }
}
