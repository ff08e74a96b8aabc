// Node's own timers, whatever a test has put in their place. The library's machinery must run under fake timers, and
// must not be left waiting for one when they are removed.

import timers from 'node:timers';
import { isFake } from '../fakes.js';
import { neutral } from './context.js';
import { nodeModule } from './modules.js';
import { hostProcess } from './process.js';

/** The real function of that name, if it can be had. The clock of a fake keeps the function that it replaced. */
function original<O, K extends keyof O & string>(owner: O, name: K): O[K] | undefined {
  const fn = owner[name] as O[K] & (() => void) & { clock?: Record<string, O[K]> };
  return isFake(fn) ? fn.clock?.[`_${name}`] : fn;
}

/** Where the real one cannot be had while the library loads, this looks it up at each call. */
function real<K extends 'setTimeout' | 'clearTimeout' | 'setInterval' | 'clearInterval'>(name: K): (typeof timers)[K] {
  return original(timers, name) ?? (((...args: unknown[]) => Reflect.apply(timers[name], undefined, args)) as never);
}

export const setTimeout: typeof timers.setTimeout = real('setTimeout');
export const clearTimeout: typeof timers.clearTimeout = real('clearTimeout');
export const setInterval: typeof timers.setInterval = real('setInterval');
export const clearInterval: typeof timers.clearInterval = real('clearInterval');

export const setImmediate: (callback: () => void) => unknown =
  original(timers, 'setImmediate') ??
  ((callback) => nodeModule('node:timers/promises').scheduler.yield().then(callback));

export const nextTick: (callback: () => void) => void = original(hostProcess, 'nextTick') ?? hostProcess.nextTick;

export function startTimer(callback: () => void, ms: number, keepsAlive: boolean): () => void {
  const timer = neutral.runInAsyncScope(setTimeout as (...args: unknown[]) => NodeJS.Timeout, undefined, callback, ms);
  if (!keepsAlive) timer.unref();
  return () => clearTimeout(timer);
}

export function queueMicrotask(callback: () => void): void {
  Promise.resolve().then(callback);
}
