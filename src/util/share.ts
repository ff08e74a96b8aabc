// Lets the copies of the library in one process work together, with one current scope and one default loop.
// Each copy runs its own code. They share a few named values, and call the methods of each other's scopes, futures and
// schedulers. docs/architecture.md lists what that protocol covers, and when its number must change.
import { warnOnce } from './warn.js';

const PROTOCOL = 'protocol 2';

/** Every release registers here, so that one which cannot work with another can say so. */
type Registry = Map<string, { version: string; runtime: Map<string, unknown> }>;

function sharedValues(): Map<string, unknown> {
  const key = Symbol.for('asyncio-ts.runtimes');
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: new Map(), configurable: true });
  const registry: Registry = Reflect.get(globalThis, key);
  const known = registry.get(PROTOCOL);
  if (known !== undefined) return known.runtime;
  for (const other of registry.values()) {
    warnOnce(
      'ASYNCIO_INCOMPATIBLE_COPIES',
      '',
      `Two different builds of asyncio-ts are loaded (${other.version} and ${PROTOCOL}). A timeout or cancellation in one ` +
        'does not reach the waits of the other, which can lose items. Find them with npm ls asyncio-ts, and keep one.',
    );
  }
  const runtime = new Map<string, unknown>();
  registry.set(PROTOCOL, { version: PROTOCOL, runtime });
  return runtime;
}

/** Gives the value of that name, which the first copy to ask for it makes with `create`. */
export function share<T>(name: string, create: () => T): T {
  const values = sharedValues();
  if (!values.has(name)) values.set(name, create());
  return values.get(name) as T;
}
