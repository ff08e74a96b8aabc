import { checkCount, show, type TimeoutOptions } from '../../util/check.js';
import { checkPeriod, type HandleSettings, type RedisConnectOptions, readHandleSettings } from '../options.js';

/** The options of `RedisLock.connect`. */
export interface RedisLockOptions extends RedisConnectOptions {
  /**
   * For how many milliseconds this process may fall silent before it loses its turn, or its place in line.
   * The default is 30,000, and the least is 100.
   */
  lease?: number | undefined;
}

/** The options of `RedisSemaphore.connect`. */
export interface RedisSemaphoreOptions extends RedisLockOptions {
  /** How many may hold each key at once, over all processes. */
  limit: number;
}

/** The options of `RedisRateLimiter.connect`. */
export interface RedisRateLimiterOptions extends RedisLockOptions {
  /** How many may start for each key in any window, over all processes. */
  limit: number;
  /** The length of the window, in milliseconds. */
  perMs: number;
}

/** The options of `hold`. `timeout` and `signal` bound the wait for a turn, and not the function. */
export interface RedisHoldOptions extends TimeoutOptions {
  /** Each key, such as the id of a user, has a lock or limit of its own. Calls without a key share one. */
  key?: string | number | undefined;
}

/** What the function of `hold` receives. */
export interface RedisTurn {
  /** A whole number that is greater than that of every earlier turn under this name. */
  token: number;
}

/**
 * Checked options. A lock has a `limit` of 1, and only a limiter has a `perMs` above 0.
 * @internal
 */
export interface TurnSettings extends HandleSettings {
  type: keyof typeof KINDS;
  /** What the keys in Redis call it. */
  kind: string;
  limit: number;
  perMs: number;
}

/** A shorter lease could not outlast a round trip, and was most likely meant as seconds. */
const SHORTEST_LEASE = 100;
const REMEDIES = { ttl: 'Write lease.', limit: 'Use a RedisSemaphore.', perMs: 'Use a RedisRateLimiter.' };
const KINDS = {
  RedisLock: { kind: 'lock', names: [] as string[] },
  RedisSemaphore: { kind: 'semaphore', names: ['limit'] },
  RedisRateLimiter: { kind: 'limiter', names: ['limit', 'perMs'] },
};

/** @internal */
export function readTurnSettings(type: TurnSettings['type'], options: RedisLockOptions): TurnSettings {
  const { kind, names } = KINDS[type];
  const common = readHandleSettings({ type, noun: `a ${type}`, names, remedies: REMEDIES }, options);
  if (common.lease < SHORTEST_LEASE) {
    throw new RangeError(
      `The lease of a ${type} must be at least ${SHORTEST_LEASE} but is ${options.lease}. Pass it in milliseconds.`,
    );
  }
  const given = options as RedisRateLimiterOptions;
  const limit = names.includes('limit') ? given.limit : 1;
  const perMs = names.includes('perMs') ? given.perMs : 0;
  checkCount(`The limit of a ${type}`, limit, 1);
  if (names.includes('perMs')) checkPeriod(`The perMs of a ${type}`, perMs);
  return { ...common, type, kind, limit: Math.min(limit, Number.MAX_SAFE_INTEGER), perMs };
}

/** @internal */
export function readKey(action: string, options: RedisHoldOptions | undefined): string {
  const key = options?.key ?? '';
  if (Number.isFinite(key) || (typeof key === 'string' && !/\p{Surrogate}/u.test(key))) return `${key}`;
  throw new TypeError(
    `The key of ${action} must be text or a number but is ${show(key)}. Pass the id of what it guards.`,
  );
}
