import { captureContext } from '../scope/context.js';

/**
 * Makes `then` run in the scope in which it was read. A promise that adopts a thenable, as those of `Promise.all` do,
 * reads `then` at once but calls it a microtask later, when a browser no longer knows the scope.
 */
export function bindThenOnRead(prototype: PromiseLike<unknown>): void {
  const { then } = prototype;
  Object.defineProperty(prototype, 'then', {
    get() {
      const context = captureContext();
      return function (this: unknown, ...args: unknown[]) {
        return context.runInAsyncScope(() => Reflect.apply(then, this, args));
      };
    },
    set(value: unknown) {
      Object.defineProperty(this, 'then', { value, writable: true, configurable: true });
    },
  });
}
