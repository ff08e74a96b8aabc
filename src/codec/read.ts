import type { Buffer } from 'node:buffer';
import { malformed, Tag } from './format.js';

// Reading runs none of the user's code, so one cursor serves the thread.
let at = 0;
let limit = 0;

/** Recent keys, by a hash of their bytes. V8 must look a new string up before it can be a key, but not one of these. */
const keys: string[] = new Array(1024).fill('');
const { fromCharCode } = String;

/** Reads the plain data that fills `bytes` from `start` to `end`. */
export function readPlain(bytes: Buffer, start: number, end: number): unknown {
  at = start;
  limit = end;
  const item = readValue(bytes);
  if (at !== end) throw malformed('bytes are left over after its end');
  return item;
}

/** Steps over `size` bytes, and returns where they begin. */
function take(size: number): number {
  const start = at;
  at += size;
  if (at > limit) throw malformed('it ends too soon');
  return start;
}

function readByte(bytes: Buffer): number {
  return bytes[take(1)] as number;
}

function readInt(bytes: Buffer): number {
  const i = take(4);
  const low = (bytes[i] as number) | ((bytes[i + 1] as number) << 8);
  return low | ((bytes[i + 2] as number) << 16) | ((bytes[i + 3] as number) << 24);
}

function readValue(bytes: Buffer): unknown {
  const tag = readByte(bytes);
  switch (tag) {
    case Tag.Int32:
      return readInt(bytes);
    case Tag.ShortLatin1:
      return latin1(bytes, take(readByte(bytes)), at);
    case Tag.Object:
      return readObject(bytes);
    case Tag.Float64:
      return bytes.readDoubleLE(take(8));
    case Tag.Array: {
      const array = [];
      for (let left = readByte(bytes); left > 0; left--) array.push(readValue(bytes));
      return array;
    }
    case Tag.True:
      return true;
    case Tag.False:
      return false;
    case Tag.Null:
      return null;
    case Tag.Undefined:
      return undefined;
    case Tag.Latin1:
      return bytes.toString('latin1', take(readInt(bytes) >>> 0), at);
    case Tag.Utf16:
      return bytes.toString('utf16le', take(readInt(bytes) >>> 0), at);
    case Tag.Bytes:
      return new Uint8Array(bytes.subarray(take(readInt(bytes) >>> 0), at));
    case Tag.Date:
      return new Date(bytes.readDoubleLE(take(8)));
    default:
      throw malformed(`${tag} is not a known tag`);
  }
}

function latin1(bytes: Buffer, start: number, end: number): string {
  // Up to this length V8 joins strings by copying, which costs less than a call into C++.
  if (end - start > 12) return bytes.toString('latin1', start, end);
  let text = '';
  let i = start;
  for (; i + 4 <= end; i += 4) {
    text += fromCharCode(bytes[i] as number, bytes[i + 1] as number, bytes[i + 2] as number, bytes[i + 3] as number);
  }
  for (; i < end; i++) text += fromCharCode(bytes[i] as number);
  return text;
}

function readObject(bytes: Buffer): object {
  const object: Record<string, unknown> = {};
  for (let left = readByte(bytes); left > 0; left--) {
    const start = take(readByte(bytes));
    let hash = 0;
    for (let i = start; i < at; i++) hash = (hash * 31 + (bytes[i] as number)) & (keys.length - 1);
    let key = keys[hash] as string;
    if (!spells(bytes, start, at, key)) {
      key = latin1(bytes, start, at);
      if (key in Object.prototype) {
        // Assigning to `__proto__` would set the prototype, so inherited names are defined, and never cached.
        const value = readValue(bytes);
        Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
        continue;
      }
      keys[hash] = key;
    }
    object[key] = readValue(bytes);
  }
  return object;
}

function spells(bytes: Buffer, start: number, end: number, text: string): boolean {
  if (text.length !== end - start) return false;
  for (let i = start; i < end; i++) if (bytes[i] !== text.charCodeAt(i - start)) return false;
  return true;
}
