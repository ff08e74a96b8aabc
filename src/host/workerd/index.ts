// The host for Cloudflare Workers, and for other edge runtimes that have AsyncLocalStorage.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Context, Storage } from '../host.js';
import { storageOn } from '../storage.js';

export { inspect } from 'node:util';
export * from '../web/no-process.js';
export { filterRejections } from '../web/rejections.js';
export { channel } from './channel.js';
export { currentRequest, nextTurn, nextTurn as afterMicrotasks, realTime, startTimer } from './requests.js';

export const createStorage = <T>(): Storage<T> => storageOn(new AsyncLocalStorage<T>());
export const captureContext = (): Context => new AsyncResource('asyncio-ts');
export const isPerformanceFaked = (): boolean => false;
