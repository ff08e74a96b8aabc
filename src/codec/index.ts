import { Buffer } from 'node:buffer';
import { Tag } from './format.js';
import { encodeGeneral, readGeneral } from './general.js';
import { readPlain } from './read.js';
import { encodeFlat, encodeSmall, scratch } from './write.js';

export { encodeSmall, scratch };

/**
 * Turns an item into bytes, from which {@link decode} makes what `structuredClone(item)` would.
 * Getters run once, and may themselves call `encode`. The bytes are the caller's to keep.
 *
 * Bytes cannot do everything that `structuredClone` does. Shared memory and Node's own objects (a Blob, a KeyObject)
 * are refused, a Buffer leaves the rest of its pool behind, and a view of a resizable buffer gets a fixed length.
 * @throws {DOMException} named `DataCloneError` if the item cannot be cloned.
 */
export function encode(item: unknown): Buffer {
  const size = encodeSmall(item);
  if (size < 0) return encodeDeclined(item);
  const bytes = Buffer.allocUnsafe(size);
  scratch.copy(bytes, 0, 0, size);
  return bytes;
}

/** {@link encode} for an item that `encodeSmall` has declined. */
export function encodeDeclined(item: unknown): Buffer {
  return encodeFlat(item) ?? encodeGeneral(item);
}

/**
 * Makes the item that `bytes` holds from `start` to `end`. It keeps no reference to them, and they may lie in shared
 * memory. Runs none of the user's code.
 * @throws {RangeError} if the bytes are not an item.
 */
export function decode(bytes: Buffer, start = 0, end = bytes.length): unknown {
  return bytes[start] === Tag.V8 ? readGeneral(bytes.subarray(start + 1, end)) : readPlain(bytes, start, end);
}
