/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export type { DeadLetter, DeadLettersOptions } from './dead-letters.js';
export { LeaseLostError, RedisQueueError, type RedisQueueErrorCode } from './errors.js';
export type {
  RedisHoldOptions,
  RedisLockOptions,
  RedisRateLimiterOptions,
  RedisSemaphoreOptions,
  RedisTurn,
} from './locks/options.js';
export { RedisLock, RedisRateLimiter, RedisSemaphore, RedisTurns } from './locks/turns.js';
export type { RedisClientLike, RedisConnectOptions, RedisPutOptions, RedisQueueOptions } from './options.js';
export { RedisQueue } from './queue.js';
export type { RedisQueueStats } from './stats.js';
