// The async context, on AsyncLocalStorage.
import {
  type AsyncHook,
  AsyncLocalStorage,
  AsyncResource,
  createHook,
  executionAsyncId,
  executionAsyncResource,
  type HookCallbacks,
} from 'node:async_hooks';
import type { Context, Storage } from '../host.js';
import { types } from './util.js';

let lastEntered = 0;

/** A timer or a worker holds on to the async context that it was made in. This context belongs to no task. */
export const neutral: AsyncResource = /* @__PURE__ */ new AsyncResource('asyncio-ts');

export function captureContext(): Context {
  return new AsyncResource('asyncio-ts');
}

export function createStorage<T>(): Storage<T> {
  const storage = new AsyncLocalStorage<T>();
  const switchAndCall = <A, R>(value: T, fn: (argument: A) => R, argument: A): R => {
    storage.enterWith(value);
    return fn(argument);
  };
  return {
    get: () => storage.getStore(),
    // Leaving the context undoes `enterWith`. This copies Node's map of stores once, where `run` would copy it twice.
    enter<A, R>(context: Context, value: T, fn: (argument: A) => R, argument: A): R {
      lastEntered = (context as AsyncResource).asyncId();
      return context.runInAsyncScope(switchAndCall<A, R>, undefined, value, fn, argument);
    },
    watchCallbacks(concerns, replace) {
      const before = (): void => {
        const value = storage.getStore();
        if (value === undefined || !concerns(value)) return;
        const resource = executionAsyncResource();
        if (continuesItsCaller(resource)) return;
        const replacement = replace(value, recurs(resource));
        if (replacement !== value) storage.enterWith(replacement);
      };
      hookWithoutPromises({ before }).enable();
    },
  };
}

/** Makes an async hook that does not slow every promise of the process. */
export function hookWithoutPromises(callbacks: HookCallbacks): AsyncHook {
  const hook = createHook({ ...callbacks, trackPromises: false } as HookCallbacks);
  // Releases that ignore `trackPromises`, such as 24.11, already have the internal switch that the option sets.
  const key = Object.getOwnPropertySymbols(hook).find(({ description }) => description === 'kNoPromiseHook');
  if (key !== undefined) Reflect.set(hook, key, true);
  return hook;
}

/** Promises, ticks and bound functions go on with the work of the code that made them. */
function continuesItsCaller(resource: object): boolean {
  if (resource instanceof Promise) return true;
  if (resource instanceof AsyncResource) return !('eventEmitter' in resource);
  return ('callback' in resource && 'args' in resource) || types.isPromise(resource);
}

/** Whether the resource is a socket or another handle, an interval, or a timer that does not keep Node alive. */
function recurs(resource: { _repeat?: unknown; hasRef?(): boolean }): boolean {
  if ('_repeat' in resource) return resource._repeat !== null || resource.hasRef?.() === false;
  return 'readStart' in resource || ('hasRef' in resource && 'close' in resource);
}

/** Whether this is the code of an async function, or one that the library has just called, and not Node's callback. */
export function inOwnCode(): boolean {
  const id = executionAsyncId();
  // Where no hook tracks promises, their reactions have no id.
  return id === 0 || id === lastEntered || types.isPromise(executionAsyncResource());
}
