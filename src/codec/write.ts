import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { Tag } from './format.js';

// The fast path, for small plain data. It declines whatever it cannot prove to be plain, and it runs none of the
// user's code on the way (no getter, no proxy trap). So it cannot be re-entered, and V8 can start afresh after it.
// Each function takes the position to write at, and returns the position after, or DECLINED.

const DECLINED = -1;
const MAX_COUNT = 255;
/** Up to this many, searching a list for a repeated object costs less than keeping a Set. */
const MAX_OBJECTS = 64;
/** Up to this length, a loop costs less than a call into C++. */
const SHORT_STRING = 48;
const ROOM = 16 * 1024;
const WIDE = /[\u0100-\uffff]/;

/** Where {@link encodeSmall} leaves its bytes. The next `encode` or `encodeSmall` on this thread overwrites them. */
// The slack lets a value of fixed size be written after one check.
export const scratch: Buffer = Buffer.alloc(ROOM + 64);
const view = new DataView(scratch.buffer, scratch.byteOffset, scratch.length);
const seen: (object | null)[] = [];
let seenCount = 0;

const { isProxy, isDate, isUint8Array, isSharedArrayBuffer } = types;
const { toString: tagOf, __lookupGetter__: getterOf } = Object.prototype as {
  toString(): string;
  __lookupGetter__(key: string | number): unknown;
};

/**
 * Encodes a small, plain item at the start of {@link scratch} and returns its size, with no allocation.
 * Returns -1 for any other item, having run none of its getters: pass that one to `encodeDeclined`.
 */
export function encodeSmall(item: unknown): number {
  const size = writeValue(item, 0);
  while (seenCount > 0) seen[--seenCount] = null;
  return size;
}

/** Encodes a string or bytes of any size into a buffer of their own. Returns `null` for anything else. */
export function encodeFlat(item: unknown): Buffer | null {
  const size = typeof item === 'string' ? item.length * (WIDE.test(item) ? 2 : 1) : isBytes(item) ? item.length : -1;
  if (size < 0 || size > 0x7fff0000) return null;
  const target = Buffer.allocUnsafe(5 + size);
  writeFlat(item as string | Uint8Array, size, target, 0);
  return target;
}

/** Whether only the bytes matter. Other views carry their offset and their whole `ArrayBuffer`. */
function isBytes(value: unknown): value is Uint8Array {
  if (!isUint8Array(value) || value.length === 0 || isSharedArrayBuffer(value.buffer)) return false;
  if (value instanceof Buffer) return true;
  return value.length === value.buffer.byteLength && !(value.buffer as { resizable?: boolean }).resizable;
}

function writeValue(value: unknown, at: number): number {
  if (at > ROOM) return DECLINED;
  if (typeof value === 'number') {
    if (!Object.is(value | 0, value)) return writeFloat(Tag.Float64, value, at);
    scratch[at] = Tag.Int32;
    view.setInt32(at + 1, value, true);
    return at + 5;
  }
  if (typeof value === 'string') return writeString(value, at);
  if (typeof value === 'boolean') scratch[at] = value ? Tag.True : Tag.False;
  else if (value === undefined) scratch[at] = Tag.Undefined;
  else if (value === null) scratch[at] = Tag.Null;
  else return typeof value === 'object' ? writeReference(value, at) : DECLINED;
  return at + 1;
}

function writeFloat(tag: number, value: number, at: number): number {
  scratch[at] = tag;
  view.setFloat64(at + 1, value, true);
  return at + 9;
}

function writeString(text: string, at: number): number {
  if (text.length <= SHORT_STRING) {
    scratch[at] = Tag.ShortLatin1;
    const end = writeShort(text, at + 1);
    if (end !== DECLINED) return end;
  }
  if (at + text.length > ROOM) return DECLINED;
  const size = text.length * (WIDE.test(text) ? 2 : 1);
  return at + size > ROOM ? DECLINED : writeFlat(text, size, scratch, at);
}

function writeShort(text: string, at: number): number {
  const { length } = text;
  if (length > MAX_COUNT || at + length > ROOM) return DECLINED;
  scratch[at] = length;
  let bits = 0;
  for (let i = 0; i < length; i++) {
    const unit = text.charCodeAt(i);
    bits |= unit;
    scratch[at + 1 + i] = unit;
  }
  return bits > 0xff ? DECLINED : at + 1 + length;
}

function writeFlat(value: string | Uint8Array, size: number, target: Buffer, at: number): number {
  if (typeof value === 'string') {
    const narrow = size === value.length;
    target[at] = narrow ? Tag.Latin1 : Tag.Utf16;
    target.write(value, at + 5, size, narrow ? 'latin1' : 'utf16le');
  } else {
    target[at] = Tag.Bytes;
    target.set(value, at + 5);
  }
  target.writeUInt32LE(size, at + 1);
  return at + 5 + size;
}

function writeReference(value: object, at: number): number {
  if (!firstSight(value) || isProxy(value)) return DECLINED;
  if (Array.isArray(value)) return writeArray(value, at);
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return writeObject(value as Record<string, unknown>, at);
  if (isDate(value)) return writeFloat(Tag.Date, Date.prototype.getTime.call(value), at);
  if (!isBytes(value) || at + value.length > ROOM) return DECLINED;
  // Two views of one ArrayBuffer must still share it when they come out.
  if (!(value instanceof Buffer) && !firstSight(value.buffer)) return DECLINED;
  return writeFlat(value, value.length, scratch, at);
}

function firstSight(value: object): boolean {
  for (let i = 0; i < seenCount; i++) if (seen[i] === value) return false;
  seen[seenCount++] = value;
  return seenCount < MAX_OBJECTS;
}

function writeArray(array: unknown[], at: number): number {
  const { length } = array;
  if (length > MAX_COUNT) return DECLINED;
  // Indices come first among the keys, so this rules out both holes and named properties.
  const keys = Object.keys(array);
  if (keys.length !== length || (length > 0 && keys[length - 1] !== `${length - 1}`)) return DECLINED;
  scratch[at] = Tag.Array;
  scratch[at + 1] = length;
  let end = at + 2;
  for (let i = 0; i < length && end !== DECLINED; i++) {
    end = getterOf.call(array, i) === undefined ? writeValue(array[i], end) : DECLINED;
  }
  return end;
}

function writeObject(object: Record<string, unknown>, at: number): number {
  // `arguments` and module namespaces have a plain prototype too.
  if (Symbol.toStringTag in object || tagOf.call(object) !== '[object Object]') return DECLINED;
  const keys = Object.keys(object);
  if (keys.length > MAX_COUNT) return DECLINED;
  scratch[at] = Tag.Object;
  scratch[at + 1] = keys.length;
  let end = at + 2;
  for (const key of keys) {
    end = writeShort(key, end);
    if (end === DECLINED || getterOf.call(object, key) !== undefined) return DECLINED;
    end = writeValue(object[key], end);
    if (end === DECLINED) return DECLINED;
  }
  return end;
}
