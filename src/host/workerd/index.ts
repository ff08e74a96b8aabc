// The host for Cloudflare Workers, and for other edge runtimes that have AsyncLocalStorage.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Context, Storage } from '../host.js';
import { storageOn } from '../storage.js';

export { channel } from 'node:diagnostics_channel';
export { inspect } from 'node:util';
export * from '../web/no-process.js';
export { filterRejections } from '../web/rejections.js';

export const createStorage = <T>(): Storage<T> => storageOn(new AsyncLocalStorage<T>());
export const captureContext = (): Context => new AsyncResource('asyncio-ts');

/** `process.nextTick` is only a microtask here. */
export const afterMicrotasks = (callback: () => void): void => void globalThis.setImmediate(callback);
export const nextTurn: (callback: () => void) => void = afterMicrotasks;
export const realTime = (): number => globalThis.performance.now();
export const isPerformanceFaked = (): boolean => false;

export function startTimer(callback: () => void, ms: number): () => void {
  const timer = globalThis.setTimeout(callback, ms);
  return () => globalThis.clearTimeout(timer);
}
