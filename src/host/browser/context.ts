// The async context, carried across `await` by code that the plugin has rewritten.
import type { Context, Storage } from '../host.js';
import { warn } from '../web/no-process.js';
import { callWith, current } from './current.js';
import { RUNTIME, WITHOUT_PLUGIN } from './protocol.js';
import { runtime } from './runtime.js';

class Snapshot implements Context {
  readonly #value = current.value;

  runInAsyncScope<A extends unknown[], R>(fn: (...args: A) => R, self?: undefined, ...args: A): R {
    return callWith(this.#value, fn, self, args);
  }
}

export const captureContext = (): Context => new Snapshot();

/** There is only one value, so there can be only one storage. */
export function createStorage<T>(): Storage<T> {
  if (!(RUNTIME in globalThis)) Object.defineProperty(globalThis, RUNTIME, { value: runtime, configurable: true });
  let shouldWarn = WITHOUT_PLUGIN.endsWith('absent');
  return {
    get: () => (current.value ?? undefined) as T | undefined,
    enter: (_context, value, fn, argument) => callWith(value, fn, undefined, [argument]),
    rewritten: {
      require(feature) {
        if (!shouldWarn) return;
        shouldWarn = false;
        warn(
          `${feature} needs the build plugin in a browser. Without the plugin, a function leaves its task and its ` +
            'timeouts at its first await, and no cancellation reaches it after that. Add vite(), rollup(), webpack() or ' +
            "esbuild() from 'asyncio-ts/plugin' to the plugins of your bundler.",
          'ASYNCIO_NO_PLUGIN',
        );
      },
    },
  };
}
