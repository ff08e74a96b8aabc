// Lets the copies of the library in one process use one runtime, and so one current scope and one default loop.
// The build calls this, with a digest of the runtime's code.
import { warnOnce } from './warn.js';

const REGISTRY = Symbol.for('asyncio-ts.runtimes');

/** Gives the runtime of the first copy with the same `digest`, which is `runtime` if this is the first. */
export function share<T>(digest: string, version: string, runtime: T): T {
  if (!(REGISTRY in globalThis)) Object.defineProperty(globalThis, REGISTRY, { value: new Map(), configurable: true });
  const copies: Map<string, { version: string; runtime: T }> = Reflect.get(globalThis, REGISTRY);
  const same = copies.get(digest);
  if (same !== undefined) return same.runtime;
  for (const other of copies.values()) {
    warnOnce(
      'ASYNCIO_INCOMPATIBLE_COPIES',
      '',
      `Two different builds of asyncio-ts are loaded (${other.version} and ${version}). A timeout or cancellation in one ` +
        'does not reach the waits of the other, which can lose items. Find them with npm ls asyncio-ts, and keep one.',
    );
  }
  copies.set(digest, { version, runtime });
  return runtime;
}
