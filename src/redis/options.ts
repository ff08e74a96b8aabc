import { checkCount, checkFunction, checkTime, show, type TimeoutOptions } from '../util/check.js';
import { checkOptionNames, warnIgnoredOption } from '../util/options.js';
import type { RedisQueueError } from './errors.js';

/** What `createClient`, `createCluster` or `createSentinel` of `@redis/client` or `redis` returns. */
export interface RedisClientLike {
  duplicate(): unknown;
  sendCommand(...args: never[]): Promise<unknown>;
}

/** The options that every `connect` takes. Give either `url` or `client`. */
export interface RedisConnectOptions {
  /** `redis[s]://[[user]:password@]host[:port][/database]`, of a single server or of any node of a cluster. */
  url?: string | URL | undefined;
  /** A client whose settings the handle copies for connections of its own. It is neither used nor closed. */
  client?: RedisClientLike | undefined;
  /** All who connect with one name share one queue, lock or limit. */
  name: string;
  /** What goes before the keys in Redis. Left out, it is the `keyPrefix` of `client`. */
  keyPrefix?: string | undefined;
  /** Called when the handle finds Redis out of reach, once for each outage. The handle goes on reconnecting. */
  onOutage?: ((error: RedisQueueError) => unknown) | undefined;
  /** Called when Redis answers again after an outage. */
  onRecovery?: (() => unknown) | undefined;
}

/** @internal */
export type OutageListeners = Pick<RedisConnectOptions, 'onOutage' | 'onRecovery'>;

/** The options of `RedisQueue.connect`. */
export interface RedisQueueOptions extends RedisConnectOptions {
  /** The most items that wait in it. With 0 or less it is unbounded. Left out, it is the existing queue's, or 0. */
  maxsize?: number | undefined;
  /** For how many milliseconds this process may fall silent before its items go to others. The default is 30,000. */
  lease?: number | undefined;
  /** How often an item is delivered before it becomes a dead letter. Left out, it is the existing queue's, or 5. */
  maxDeliveries?: number | undefined;
  /**
   * For how many milliseconds an item pauses after its first failed delivery. Each further pause is twice as long.
   * It replaces the existing queue's. Left out, it is the existing queue's, or 0.
   */
  retryDelay?: number | undefined;
  /** The longest pause. It replaces the existing queue's. Left out, it is the existing queue's, or an hour. */
  maxRetryDelay?: number | undefined;
  /**
   * The lowest stored format to use. 2 upgrades a queue of format 1, which locks out the releases that know no other.
   * 1 makes a new queue that those can share. Left out, an existing queue keeps its format, and a new one has 2.
   */
  format?: 1 | 2 | undefined;
}

/** The options of `RedisQueue.put`. */
export interface RedisPutOptions extends TimeoutOptions {
  /** For how many milliseconds the stored item is kept from consumers. It then joins the end of the queue. */
  delay?: number | undefined;
}

/**
 * What a queue is made with, where 0 stands for no limit. A handle repeats them, so that a queue that was lost is made
 * again as it was.
 * @internal
 */
export interface StoredSettings {
  format: number | undefined;
  maxsize: number | undefined;
  maxDeliveries: number | undefined;
  retryDelay: number | undefined;
  maxRetryDelay: number | undefined;
  /** It began in format 1. */
  upgraded?: true;
  /** When it was made. Absent in a handle's first exchange. */
  created?: number;
}

/**
 * Checked options.
 * @internal
 */
export interface HandleSettings {
  name: string;
  lease: number;
  keyPrefix: string | undefined;
  listeners: OutageListeners;
}

/** @internal */
export interface QueueSettings extends HandleSettings {
  stored: StoredSettings;
}

const LARGEST = 2 ** 40;
const COMMON_NAMES = ['url', 'client', 'name', 'lease', 'keyPrefix', 'onOutage', 'onRecovery'];
const QUEUE_NAMES = ['maxsize', 'maxDeliveries', 'retryDelay', 'maxRetryDelay', 'format'];
const IN_URL = 'Make it part of the url, or pass a client.';
const COMMON_REMEDIES = { host: IN_URL, port: IN_URL, password: IN_URL, connection: 'Pass a url or a client.' };
const QUEUE_REMEDIES = {
  attempts: 'Write maxDeliveries.',
  backoff: 'Write retryDelay.',
  delay: 'Pass it to put, or write retryDelay.',
};

/**
 * Checks the options that every `connect` takes.
 * @param type the class, such as `RedisQueue`
 * @param noun what messages call one of that class, such as `a queue`
 * @param names the further options of that class
 * @internal
 */
export function readHandleSettings(
  { type, noun, names, remedies }: { type: string; noun: string; names: string[]; remedies: Record<string, string> },
  options: RedisConnectOptions & { lease?: number | undefined },
): HandleSettings {
  if (typeof options !== 'object' || options === null) {
    // A string is not shown, since it is likely to be a URL with a password.
    const got = typeof options === 'string' ? 'a string' : show(options);
    throw new TypeError(`${type}.connect needs an options object but got ${got}. Pass { url, name }.`);
  }
  checkOptionNames(`${type}.connect`, options, [...COMMON_NAMES, ...names], { ...COMMON_REMEDIES, ...remedies });
  const { name, keyPrefix, onOutage, onRecovery, lease = 30_000 } = options;
  if (typeof name !== 'string' || name === '' || /\p{Surrogate}/u.test(name)) {
    throw new TypeError(`${type}.connect needs a name but got ${show(name)}. Pass text such as { name: 'jobs' }.`);
  }
  checkPeriod(`The lease of ${noun}`, lease);
  if (keyPrefix !== undefined && typeof keyPrefix !== 'string') {
    throw new TypeError(`The keyPrefix of ${noun} must be text but is ${show(keyPrefix)}. Pass one such as 'app:'.`);
  }
  if (onOutage !== undefined) checkFunction(`The onOutage of ${noun}`, onOutage, '{ onOutage: % }');
  if (onRecovery !== undefined) checkFunction(`The onRecovery of ${noun}`, onRecovery, '{ onRecovery: % }');
  return { name, lease: Math.ceil(lease), keyPrefix, listeners: { onOutage, onRecovery } };
}

/** @internal */
export function checkPeriod(what: string, value: unknown): asserts value is number {
  checkTime(what, value);
  if (value > 0 && value <= LARGEST) return;
  throw new RangeError(`${what} must be positive and finite but is ${value}. Pass one such as 30000.`);
}

/**
 * A limit as Redis stores it, where 0 stands for none.
 * @internal
 */
export function storedLimit(count: number): number {
  return count > 0 && count < LARGEST ? count : 0;
}

/** @internal */
export function readSettings(options: RedisQueueOptions): QueueSettings {
  const kind = { type: 'RedisQueue', noun: 'a queue', names: QUEUE_NAMES, remedies: QUEUE_REMEDIES };
  const common = readHandleSettings(kind, options);
  const { maxsize, maxDeliveries, format } = options;
  if (maxsize !== undefined) checkCount('The maxsize of a queue', maxsize, -Infinity);
  if (maxDeliveries !== undefined) checkCount('The maxDeliveries of a queue', maxDeliveries, 1);
  if (format !== undefined && format !== 1 && format !== 2) {
    throw new RangeError(
      `The format of a queue must be 1 or 2 but is ${show(format)}. Leave it out to keep the queue's.`,
    );
  }
  const retryDelay = readDelay('The retryDelay of a queue', options.retryDelay);
  const maxRetryDelay = readDelay('The maxRetryDelay of a queue', options.maxRetryDelay);
  if (maxRetryDelay !== undefined && !retryDelay) {
    warnIgnoredOption('RedisQueue.connect', 'maxRetryDelay', 'Pass a retryDelay with it.');
  }
  const limit = (count: number | undefined) => (count === undefined ? undefined : storedLimit(count));
  const pauses = { retryDelay, maxRetryDelay: retryDelay ? maxRetryDelay : undefined };
  const stored = { format, maxsize: limit(maxsize), maxDeliveries: limit(maxDeliveries), ...pauses };
  return { ...common, stored };
}

/**
 * Gives whole milliseconds. A time in the past is no delay.
 * @internal
 */
export function readDelay(what: string, value: unknown): number | undefined {
  if (value === undefined) return undefined;
  checkTime(what, value);
  if (value <= LARGEST) return Math.max(Math.ceil(value), 0);
  throw new RangeError(`${what} must be at most ${LARGEST} ms but is ${value}. Pass a duration, such as 5000.`);
}
