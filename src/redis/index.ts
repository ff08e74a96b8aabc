/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export type { DeadLetter, DeadLettersOptions } from './dead-letters.js';
export { RedisQueueError, type RedisQueueErrorCode } from './errors.js';
export type { RedisClientLike, RedisPutOptions, RedisQueueOptions } from './options.js';
export { RedisQueue } from './queue.js';
