// The async context, on the part of AsyncLocalStorage that every host which has that class implements.
import type { Context, Storage } from './host.js';

export function storageOn<T>(storage: {
  getStore(): T | undefined;
  run<A, R>(value: T, fn: (argument: A) => R, argument: A): R;
}): Storage<T> {
  const call = <A, R>(value: T, fn: (argument: A) => R, argument: A): R => storage.run(value, fn, argument);
  return {
    get: () => storage.getStore(),
    enter: <A, R>(context: Context, value: T, fn: (argument: A) => R, argument: A): R =>
      context.runInAsyncScope(call<A, R>, undefined, value, fn, argument),
  };
}
