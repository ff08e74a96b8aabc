import { Alarm } from '../util/alarm.js';
import { badFunction } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { append, type LinkedList, type ListNode, remove } from '../util/linked-list.js';
import { missingKey, totalWaiting } from './keys.js';
import { checkRate, RateLimiter, type RateOptions } from './rate-limiter.js';

/** With no calls to do it, idle keys are dropped by a timer, which rings no more often than this. */
const SHORTEST_SWEEP = 1000;

class LimiterOfKey<K> extends RateLimiter implements ListNode<LimiterOfKey<K>> {
  previous: LimiterOfKey<K> | undefined = undefined;
  next: LimiterOfKey<K> | undefined = undefined;
  readonly key: K;
  readonly #keys: ActiveKeys<K>;

  constructor(key: K, keys: ActiveKeys<K>) {
    super(keys.limit, keys.perMs);
    this.key = key;
    this.#keys = keys;
  }

  protected override onAdmit(): void {
    this.#keys.noteUse(this);
  }
}

/** The limiters that have let a caller in during the last window. The one that did so longest ago is first in the list. */
class ActiveKeys<K> implements LinkedList<LimiterOfKey<K>> {
  first: LimiterOfKey<K> | undefined = undefined;
  last: LimiterOfKey<K> | undefined = undefined;
  readonly limit: number;
  readonly perMs: number;
  readonly #byKey = new Map<K, LimiterOfKey<K>>();
  readonly #alarm = sweeperOf(new WeakRef(this));

  constructor(limit: number, perMs: number) {
    this.limit = limit;
    this.perMs = perMs;
  }

  /** Drops the keys that have gone idle, and gives the rest. */
  sweep(): ReadonlyMap<K, RateLimiter> {
    for (let oldest = this.first; oldest?.isIdle(); oldest = this.first) {
      remove(this, oldest);
      this.#byKey.delete(oldest.key);
    }
    return this.#byKey;
  }

  sweepLater(): void {
    this.#alarm.ringWithin(Math.max(this.perMs, SHORTEST_SWEEP));
  }

  noteUse(limiter: LimiterOfKey<K>): void {
    if (this.first === undefined) this.sweepLater();
    if (this.#byKey.has(limiter.key)) remove(this, limiter);
    else this.#byKey.set(limiter.key, limiter);
    append(this, limiter);
  }
}

/** The timer must keep neither the program nor a forgotten limiter alive. */
function sweeperOf(reference: WeakRef<Pick<ActiveKeys<unknown>, 'sweep' | 'sweepLater'>>): Alarm {
  const ring = (): void => {
    const keys = reference.deref();
    if (keys !== undefined && keys.sweep().size > 0) keys.sweepLater();
  };
  return new Alarm(ring, { keepsAlive: false });
}

/** A `RateLimiter` for each key, such as a tenant. A key that has not been used for a window takes no memory. */
export class KeyedRateLimiter<K = unknown> {
  readonly #keys: ActiveKeys<K>;

  /** Lets in at most `limit` for each key in any window of `perMs` milliseconds. */
  constructor(limit: number, perMs: number) {
    checkRate('KeyedRateLimiter', limit, perMs);
    this.#keys = new ActiveKeys(limit, perMs);
  }

  /** How many keys have been used in the last window, or are waited for. */
  get size(): number {
    return this.#keys.sweep().size;
  }

  /** How many callers are waiting, at all keys together. */
  get waiting(): number {
    return totalWaiting(this.#keys.sweep());
  }

  /** How much of the limit of `key` is unused in the current window. */
  available(key: K): number {
    return this.#keys.sweep().get(key)?.available ?? this.#keys.limit;
  }

  /**
   * Waits until `weight` fits into the window of `key`, and uses it. If cancelled, nothing is used.
   * @throws {RateLimitError} after `timeout` milliseconds. It is a `TimeoutError` that says when to come back.
   */
  acquire(key: K, options?: RateOptions): Promise<void> {
    if (key === undefined) return Promise.reject(missingKey('KeyedRateLimiter.acquire'));
    return this.#limiterOf(key).acquire(options);
  }

  /** Acquires for `key`, and then runs `fn`. It limits how often `fn` starts, and not how many run at once. */
  hold<T>(key: K, fn: () => T | PromiseLike<T>, options?: RateOptions): Promise<T> {
    if (typeof fn !== 'function') return Promise.reject(badFunction('KeyedRateLimiter.hold', fn, 'hold(key, %)'));
    if (key === undefined) return Promise.reject(missingKey('KeyedRateLimiter.hold'));
    return this.#limiterOf(key).hold(fn, options);
  }

  /** @internal */
  [INSPECT](): string {
    return `KeyedRateLimiter(${this.#keys.limit} per ${this.#keys.perMs} ms) <${this.size} keys in use>`;
  }

  #limiterOf(key: K): RateLimiter {
    return this.#keys.sweep().get(key) ?? new LimiterOfKey(key, this.#keys);
  }
}
