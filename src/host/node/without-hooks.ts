// What differs on a host that has Node's modules, but not its async hooks, its promise hooks or its undici.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Host, Storage, Switch } from '../host.js';
import { storageOn } from '../storage.js';
import { testHooks as nodeTestHooks } from './real-work.js';

const NO_HOOK: Switch = { enable() {}, disable() {} };

export function createStorage<T>(): Storage<T> {
  return storageOn(new AsyncLocalStorage<T>());
}

export const onHiddenJob: Host['onHiddenJob'] = () => () => {};
export const hangsUp: boolean = false;
export const hangUpHooks: Host['hangUpHooks'] = undefined;
export const testHooks: Host['testHooks'] = {
  ...nodeTestHooks,
  watchActivity: () => NO_HOOK,
  watchWork: () => ({ hook: NO_HOOK, pending: false }),
};
