// Bun calls the listeners of `unhandledRejection` without going through `process.emit`. So this adds a listener, and puts
// a guard around each other listener, which must not hear of a rejection that is the library's.
import type { RejectionFilter } from '../host.js';

type Listener = (reason: unknown, promise: object) => void;
type Method = (event: string | symbol, listener: Listener) => unknown;

const EVENT = 'unhandledRejection';

export function filterRejections(filter: RejectionFilter): void {
  const emitter = process as unknown as Record<'on' | 'off', Method>;
  const [on, off] = [emitter.on.bind(process), emitter.off.bind(process)];
  const guards = new WeakMap<Listener, Listener>();
  const guard = (listener: Listener, once: boolean): Listener => {
    const guarded: Listener = (reason, promise) => {
      if (filter.claims(reason)) return;
      if (once) off(EVENT, guarded);
      listener.call(process, reason, promise);
    };
    if (once || !guards.has(listener)) guards.set(listener, guarded);
    return guards.get(listener) as Listener;
  };
  const patch = (name: string, real: string, replace: (listener: Listener) => Listener): (() => void) => {
    const [original, method] = [Reflect.get(process, name), Reflect.get(process, real)] as [Method, Method];
    const patched: Method = (event, listener) =>
      event === EVENT && typeof listener === 'function'
        ? method.call(process, event, replace(listener))
        : original.call(process, event, listener);
    return () => Reflect.set(process, name, patched);
  };

  for (const listener of process.listeners(EVENT) as Listener[]) {
    off(EVENT, listener);
    on(EVENT, guard(listener, false));
  }
  const patches = [
    ...['on', 'addListener', 'prependListener'].map((name) => patch(name, name, (one) => guard(one, false))),
    patch('once', 'on', (one) => guard(one, true)),
    patch('prependOnceListener', 'prependListener', (one) => guard(one, true)),
    ...['off', 'removeListener'].map((name) => patch(name, name, (one) => guards.get(one) ?? one)),
  ];
  const prepend = process.prependListener.bind(process) as Method;
  for (const apply of patches) apply();

  const ours: Listener = (reason, promise) => {
    if (filter.claims(reason)) filter.handle(reason, promise);
    else if (process.listenerCount(EVENT) === 1) {
      // With no listener of the user's, Bun must deal with it as it would have without ours.
      off(EVENT, ours);
      Promise.reject(reason);
      globalThis.setImmediate(() => prepend(EVENT, ours));
    }
  };
  prepend(EVENT, ours);
}
