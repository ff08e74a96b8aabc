// Items as the bytes that Redis stores. Format 2 is CBOR. Format 1 is the codec of the shared queues.
import type { Buffer } from 'node:buffer';
import { Tag } from '../../codec/format.js';
import { decode, encode, encodeDeclined, encodeSmall } from '../../codec/index.js';
import { isCbor } from './cbor.js';
import { readCbor } from './cbor-reader.js';
import { writeCbor, writePlainCbor } from './cbor-writer.js';
import { readV8 } from './v8-reader.js';

export { loadCbor } from './cbor.js';

/**
 * Encodes an item so that every release that can open a queue of that `format` reads it.
 * @throws {DOMException} named `DataCloneError` if the item cannot be cloned.
 */
export function encodeItem(item: unknown, format: number): Buffer {
  if (format === 1) return encode(item);
  // Most items need no clone. The codec's fast path is the proof that an item is plain, and it allocates nothing.
  if (typeof item === 'string' || encodeSmall(item) >= 0) return writePlainCbor(item);
  // By way of a clone, both formats accept the same items, and the writer meets no getter, proxy or class of the user's.
  return writeCbor(decodeFormat1(encodeDeclined(item)));
}

/** Whether the bytes are in V8's own format, which may differ between versions of Node. */
export function dependsOnV8(bytes: Buffer): boolean {
  return bytes[0] === Tag.V8;
}

/**
 * Decodes an item of any format. A queue that has been upgraded holds both.
 * @throws {RangeError} if the bytes are not an item.
 */
export function decodeItem(bytes: Buffer): unknown {
  try {
    return isCbor(bytes) ? readCbor(bytes) : decodeFormat1(bytes);
  } catch (error) {
    const { message } = error as Error;
    throw message.startsWith('Cannot decode') ? error : new RangeError(`Cannot decode an item: ${message}.`);
  }
}

function decodeFormat1(bytes: Buffer): unknown {
  try {
    return decode(bytes);
  } catch (error) {
    if (!dependsOnV8(bytes)) throw error;
    return readV8(bytes.subarray(1));
  }
}
