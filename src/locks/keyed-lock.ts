import { checkFunction, type TimeoutOptions } from '../util/check.js';
import { inspect } from '../util/node-util.js';
import { Lock } from './lock.js';

/** A lock with the number of those who hold it or wait for it. */
class CountedLock extends Lock {
  users = 0;
}

/** A `Lock` for each key. Keys are compared as in a `Map`, and one that is not in use takes no memory. */
export class KeyedLock<K = unknown> {
  readonly #locks = new Map<K, CountedLock>();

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
    let permit: Disposable | undefined;
    try {
      permit = await lock.acquire(options);
    } finally {
      if (permit === undefined) this.#leave(key, lock);
    }
    return {
      [Symbol.dispose]: () => {
        if (permit === undefined) return;
        permit[Symbol.dispose]();
        permit = undefined;
        this.#leave(key, lock);
      },
    };
  }

  /** Acquires `key`, runs `fn`, and releases however `fn` ends. If cancelled while it waits, `fn` never runs. */
  async hold<T>(key: K, fn: () => T | PromiseLike<T>, options?: TimeoutOptions): Promise<T> {
    checkFunction('KeyedLock.hold', fn, 'hold(key, %)');
    const lock = this.#enter('hold', key);
    try {
      return await lock.hold(fn, options);
    } finally {
      this.#leave(key, lock);
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return `KeyedLock <${this.size} keys in use>`;
  }

  #enter(action: string, key: K): CountedLock {
    if (key === undefined) {
      throw new TypeError(`KeyedLock.${action} needs a key but got undefined. Pass the id of what it guards.`);
    }
    let lock = this.#locks.get(key);
    if (lock === undefined) {
      lock = new CountedLock();
      this.#locks.set(key, lock);
    }
    lock.users++;
    return lock;
  }

  #leave(key: K, lock: CountedLock): void {
    if (--lock.users === 0) this.#locks.delete(key);
  }
}
