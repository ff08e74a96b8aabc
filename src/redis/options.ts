import { checkCount, checkTime, show } from '../util/check.js';

/** What `createClient`, `createCluster` or `createSentinel` of `@redis/client` or `redis` returns. */
export interface RedisClientLike {
  duplicate(): unknown;
  sendCommand(...args: never[]): Promise<unknown>;
}

/** The options of `RedisQueue.connect`. Give either `url` or `client`. */
export interface RedisQueueOptions {
  /** `redis[s]://[[user]:password@]host[:port][/database]`, of a single server or of any node of a cluster. */
  url?: string | URL | undefined;
  /** A client whose settings the queue copies for connections of its own. It is neither used nor closed. */
  client?: RedisClientLike | undefined;
  /** All who connect with one name share one queue. */
  name: string;
  /** The most items that wait in it. With 0 or less it is unbounded. Left out, it is the existing queue's, or 0. */
  maxsize?: number | undefined;
  /** For how many milliseconds this process may fall silent before its items go to others. The default is 30,000. */
  lease?: number | undefined;
  /** How often an item is delivered before it becomes a dead letter. Left out, it is the existing queue's, or 5. */
  maxDeliveries?: number | undefined;
}

/**
 * Checked options, as the script takes them: 0 stands for no limit.
 * @internal
 */
export interface QueueSettings {
  name: string;
  lease: number;
  maxsize: number | undefined;
  maxDeliveries: number | undefined;
}

const LARGEST = 2 ** 40;

/** @internal */
export function readSettings(options: RedisQueueOptions): QueueSettings {
  if (typeof options !== 'object' || options === null) {
    // A string is not shown, since it is likely to be a URL with a password.
    const got = typeof options === 'string' ? 'a string' : show(options);
    throw new TypeError(`RedisQueue.connect needs an options object but got ${got}. Pass { url, name }.`);
  }
  const { name, maxsize, maxDeliveries, lease = 30_000 } = options;
  if (typeof name !== 'string' || name === '' || /\p{Surrogate}/u.test(name)) {
    throw new TypeError(`RedisQueue.connect needs a name but got ${show(name)}. Pass text such as { name: 'jobs' }.`);
  }
  if (maxsize !== undefined) checkCount('The maxsize of a queue', maxsize, -Infinity);
  if (maxDeliveries !== undefined) checkCount('The maxDeliveries of a queue', maxDeliveries, 1);
  checkTime('The lease of a queue', lease);
  if (lease <= 0 || lease > LARGEST) {
    throw new RangeError(`The lease of a queue must be positive and finite but is ${lease}. Pass one such as 30000.`);
  }
  const limit = (count: number | undefined) => (count === undefined || (count > 0 && count < LARGEST) ? count : 0);
  return { name, lease: Math.ceil(lease), maxsize: limit(maxsize), maxDeliveries: limit(maxDeliveries) };
}
