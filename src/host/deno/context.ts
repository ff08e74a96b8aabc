import { AsyncLocalStorage } from 'node:async_hooks';
import type { Storage } from '../host.js';
import { watchCallbacksOf } from '../node/context.js';
import { storageOn } from '../storage.js';

/** Deno calls the `before` hook for its timers, so their callbacks can be given another value as on Node. */
export function createStorage<T>(): Storage<T> {
  const storage = new AsyncLocalStorage<T>();
  return { ...storageOn(storage), watchCallbacks: watchCallbacksOf(storage) };
}
