import { checkFunction, type TimeoutOptions } from '../util/check.js';
import { inspect } from '../util/node-util.js';
import { Lock } from './lock.js';

/** The lock of one key, which leaves its map once nobody holds it or waits for it. */
class LockOfKey<K> extends Lock {
  users = 0;
  readonly #locks: Map<K, unknown>;
  readonly #key: K;

  constructor(locks: Map<K, unknown>, key: K) {
    super();
    this.#locks = locks;
    this.#key = key;
  }

  override release(): void {
    super.release();
    this.leave();
  }

  leave(): void {
    if (--this.users === 0) this.#locks.delete(this.#key);
  }
}

/** A `Lock` for each key. Keys are compared as in a `Map`, and one that is not in use takes no memory. */
export class KeyedLock<K = unknown> {
  readonly #locks = new Map<K, LockOfKey<K>>();

  /** How many keys are held or waited for. */
  get size(): number {
    return this.#locks.size;
  }

  /** Whether `key` is held. */
  locked(key: K): boolean {
    return this.#locks.get(key)?.locked() ?? false;
  }

  /**
   * Waits for its turn at `key` and takes it. Disposing of the result releases it. If cancelled, nothing is held.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  async acquire(key: K, options?: TimeoutOptions): Promise<Disposable> {
    const lock = this.#enter('acquire', key);
    try {
      return await lock.acquire(options);
    } catch (error) {
      lock.leave();
      throw error;
    }
  }

  /** Acquires `key`, runs `fn`, and releases however `fn` ends. If cancelled while it waits, `fn` never runs. */
  async hold<T>(key: K, fn: () => T | PromiseLike<T>, options?: TimeoutOptions): Promise<T> {
    checkFunction('KeyedLock.hold', fn, 'hold(key, %)');
    const lock = this.#enter('hold', key);
    try {
      await lock.acquire(options);
    } catch (error) {
      lock.leave();
      throw error;
    }
    return await lock.runHolding(fn);
  }

  /** @internal */
  [inspect.custom](): string {
    return `KeyedLock <${this.size} keys in use>`;
  }

  #enter(action: string, key: K): LockOfKey<K> {
    if (key === undefined) {
      throw new TypeError(`KeyedLock.${action} needs a key but got undefined. Pass the id of what it guards.`);
    }
    let lock = this.#locks.get(key);
    if (lock === undefined) {
      lock = new LockOfKey(this.#locks, key);
      this.#locks.set(key, lock);
    }
    lock.users++;
    return lock;
  }
}
