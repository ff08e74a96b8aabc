// Writes an item as CBOR. For a clone it keeps its own stack, so any depth that could be cloned can be written.
// Types are told apart without `instanceof`, since in Jest a clone belongs to another realm than this code.
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { CborTag } from './cbor.js';
import { CborOutput, Major } from './cbor-output.js';

const LONE_SURROGATE = /\p{Surrogate}/u;
const ERROR_FIELDS = ['message', 'stack', 'cause'];

/** Writes an item that the codec found to be small and plain: it has no getter, no proxy and no object twice. */
export function writePlainCbor(item: unknown): Buffer {
  const out = begin();
  writePlain(out, item);
  return out.finish();
}

/** `item` must be what `structuredClone` could have returned. */
export function writeCbor(item: unknown): Buffer {
  const out = begin();
  const shared = findShared(item);
  const numbers = new Map<unknown, number>();
  // The values that are left of each container that has been begun.
  const open: Iterator<unknown>[] = [[item].values()];
  for (let top = open.at(-1); top !== undefined; top = open.at(-1)) {
    const { done, value } = top.next();
    if (done) {
      open.pop();
    } else if (!isObject(value)) {
      writePrimitive(out, value);
    } else if (numbers.has(value)) {
      out.head(Major.Tag, CborTag.SharedReference);
      out.number(numbers.get(value) as number);
    } else {
      if (shared.has(value)) {
        numbers.set(value, numbers.size);
        out.head(Major.Tag, CborTag.Shareable);
      }
      if (types.isUint8Array(value) && fillsItsBuffer(value) && !shared.has(value.buffer)) out.bytes(value);
      else open.push(beginObject(out, value).values());
    }
  }
  return out.finish();
}

function begin(): CborOutput {
  const out = new CborOutput();
  out.head(Major.Tag, CborTag.SelfDescribed);
  return out;
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function writePlain(out: CborOutput, value: unknown): void {
  if (!isObject(value)) {
    writePrimitive(out, value);
    return;
  }
  const prototype = Object.getPrototypeOf(value);
  if (Array.isArray(value)) {
    out.head(Major.Array, value.length);
    for (let i = 0; i < value.length; i++) writePlain(out, value[i]);
  } else if (prototype === Object.prototype || prototype === null) {
    const keys = Object.keys(value);
    out.head(Major.Map, keys.length);
    for (const key of keys) {
      writeString(out, key);
      writePlain(out, (value as Record<string, unknown>)[key]);
    }
  } else if (types.isDate(value)) {
    writeDate(out, value);
  } else {
    out.bytes(value as Uint8Array);
  }
}

function writePrimitive(out: CborOutput, value: unknown): void {
  if (typeof value === 'string') {
    writeString(out, value);
  } else if (typeof value === 'number') {
    out.number(value);
  } else if (typeof value === 'bigint') {
    const hex = (value < 0n ? -1n - value : value).toString(16);
    out.head(Major.Tag, value < 0n ? CborTag.NegativeBigInt : CborTag.BigInt);
    out.bytes(Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex'));
  } else {
    out.constant(value as boolean | null | undefined);
  }
}

function writeString(out: CborOutput, text: string): void {
  if (out.shortAscii(text)) return;
  if (LONE_SURROGATE.test(text)) {
    beginTyped(out, 'Utf16', 1);
    out.bytes(Buffer.from(text, 'utf16le'));
  } else {
    out.text(text);
  }
}

function writeDate(out: CborOutput, original: Date): void {
  // The original may be of the user's subclass, with methods of its own.
  const date = new Date(Date.prototype.getTime.call(original));
  const year = date.getUTCFullYear();
  if (year >= 1 && year <= 9999) {
    out.head(Major.Tag, CborTag.DateText);
    writeString(out, date.toISOString());
  } else {
    beginTyped(out, 'Date', 1);
    out.number(date.getTime());
  }
}

/** Writes the start of an object, and gives the values that must follow. */
function beginObject(out: CborOutput, value: object): unknown[] {
  if (Array.isArray(value)) {
    if (isList(value)) {
      out.head(Major.Array, value.length);
      return value;
    }
    beginTyped(out, 'Array', 2);
    out.number(value.length);
    return beginEntries(out, value, Object.keys(value));
  }
  if (types.isMap(value)) {
    out.head(Major.Tag, CborTag.Map);
    out.head(Major.Map, value.size);
    return contentsOf(value);
  }
  if (types.isSet(value)) {
    out.head(Major.Tag, CborTag.Set);
    out.head(Major.Array, value.size);
    return contentsOf(value);
  }
  if (types.isDate(value)) {
    writeDate(out, value);
    return [];
  }
  if (types.isNativeError(value)) {
    beginTyped(out, 'Error', 2);
    writeString(out, value.name);
    const keys = ERROR_FIELDS.filter((key) => Object.hasOwn(value, key));
    return beginEntries(out, value, keys);
  }
  if (types.isArrayBuffer(value)) {
    const { resizable, maxByteLength } = value as { resizable?: boolean; maxByteLength?: number };
    beginTyped(out, 'ArrayBuffer', resizable ? 2 : 1);
    out.bytes(new Uint8Array(value));
    return resizable ? [maxByteLength] : [];
  }
  const [name, ...parts] = recipeOf(value) ?? [];
  if (name === undefined) return beginEntries(out, value, Object.keys(value));
  beginTyped(out, name, parts.length);
  return parts;
}

/** The name of the type and the arguments that make the value, for the types that need no more than that. */
function recipeOf(value: object): [string, ...unknown[]] | undefined {
  if (types.isRegExp(value)) return ['RegExp', value.source, value.flags];
  if (types.isBoxedPrimitive(value)) return ['Object', value.valueOf()];
  if (!ArrayBuffer.isView(value)) return undefined;
  const length = types.isDataView(value) ? value.byteLength : (value as Uint8Array).length;
  return [value.constructor.name, value.buffer, value.byteOffset, length];
}

function beginTyped(out: CborOutput, name: string, argumentCount: number): void {
  out.head(Major.Tag, CborTag.Typed);
  out.head(Major.Array, argumentCount + 1);
  writeString(out, name);
}

function beginEntries(out: CborOutput, object: object, keys: string[]): unknown[] {
  out.head(Major.Map, keys.length);
  const parts: unknown[] = [];
  for (const key of keys) parts.push(key, Reflect.get(object, key));
  return parts;
}

/** Whether it has no hole and no named property. `Object.keys` would make a string for each element. */
function isList(array: unknown[]): boolean {
  for (let i = 0; i < array.length; i++) if (!(i in array)) return false;
  return Object.values(array).length === array.length;
}

function fillsItsBuffer({ buffer, length }: Uint8Array): boolean {
  return length === buffer.byteLength && !(buffer as { resizable?: boolean }).resizable;
}

/** The objects that occur more than once. */
function findShared(item: unknown): Set<unknown> {
  const [seen, shared] = [new Set<object>(), new Set<unknown>()];
  const note = (value: unknown) => isObject(value) && (seen.has(value) ? shared : seen).add(value);
  note(item);
  for (const object of seen) contentsOf(object).forEach(note);
  return shared;
}

/** The values in `object` that may be objects themselves. For a `Map` they are its keys and values in turn. */
function contentsOf(object: object): unknown[] {
  if (types.isMap(object)) {
    const parts: unknown[] = [];
    for (const [key, value] of object) parts.push(key, value);
    return parts;
  }
  if (types.isSet(object)) return [...object];
  if (types.isNativeError(object)) return [object.cause];
  if (ArrayBuffer.isView(object)) return [object.buffer];
  return types.isBoxedPrimitive(object) ? [] : Object.values(object);
}
