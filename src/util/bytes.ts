import { show } from './check.js';

/** What can be written: bytes, or text to encode as UTF-8. */
export type Bytes = Uint8Array | string;

/** @internal */
export function checkBytes(action: string, value: unknown): asserts value is Bytes {
  if (typeof value === 'string' || value instanceof Uint8Array) return;
  throw new TypeError(`${action} needs bytes but got ${show(value)}. Pass a Uint8Array, a Buffer or a string.`);
}
