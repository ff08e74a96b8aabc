// Writes a clone as CBOR. It keeps its own stack, so any depth that could be cloned can be written.
// Types are told apart without `instanceof`, since in Jest a clone belongs to another realm than this code.
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import type { Token } from 'cborg';
import { CborTag, cborg } from './cbor.js';

const LONE_SURROGATE = /\p{Surrogate}/u;
const AS_TOKENS = { float64: true, typeEncoders: { Array: (tokens: Token[]) => tokens } };

/** `item` must be what `structuredClone` could have returned. */
export function writeCbor(item: unknown): Buffer {
  return serialize(item, addAny);
}

/** The same bytes sooner, for an item that the codec found to be small and plain, with no object in it twice. */
export function writePlainCbor(item: unknown): Buffer {
  return serialize(item, addPlain);
}

function serialize(item: unknown, add: (item: unknown, tokens: Token[]) => void): Buffer {
  const tokens = [tag(CborTag.SelfDescribed)];
  add(item, tokens);
  const { buffer, byteOffset, length } = cborg.encode(tokens, AS_TOKENS);
  return Buffer.from(buffer, byteOffset, length);
}

function addPlain(value: unknown, tokens: Token[]): void {
  const { Token, Type } = cborg;
  if (typeof value === 'string' && !LONE_SURROGATE.test(value)) {
    tokens.push(new Token(Type.string, value));
  } else if (typeof value === 'number') {
    tokens.push(numberToken(value));
  } else if (value instanceof Token) {
    tokens.push(value);
  } else if (typeof value !== 'object' || value === null || types.isDate(value)) {
    for (const part of partsOf(value)) addPlain(part, tokens);
  } else if (types.isUint8Array(value)) {
    tokens.push(bytes(value));
  } else if (Array.isArray(value)) {
    tokens.push(new Token(Type.array, value.length));
    for (const element of value) addPlain(element, tokens);
  } else {
    const keys = Object.keys(value);
    tokens.push(new Token(Type.map, keys.length));
    for (const key of keys) {
      addPlain(key, tokens);
      addPlain((value as Record<string, unknown>)[key], tokens);
    }
  }
}

function addAny(item: unknown, tokens: Token[]): void {
  const { Token, Type } = cborg;
  const shared = findShared(item);
  const numbers = new Map<unknown, number>();
  const todo = [item];
  while (todo.length > 0) {
    const value = todo.pop();
    if (value instanceof Token) {
      tokens.push(value);
    } else if (numbers.has(value)) {
      tokens.push(tag(CborTag.SharedReference), new Token(Type.uint, numbers.get(value)));
    } else {
      if (shared.has(value)) {
        numbers.set(value, numbers.size);
        tokens.push(tag(CborTag.Shareable));
      }
      const isBytes = types.isUint8Array(value) && fillsItsBuffer(value) && !shared.has(value.buffer);
      const parts = isBytes ? [bytes(value)] : partsOf(value);
      while (parts.length > 0) todo.push(parts.pop());
    }
  }
}

/** The objects that occur more than once. */
function findShared(item: unknown): Set<unknown> {
  const [seen, shared] = [new Set<object>(), new Set<unknown>()];
  const note = (value: unknown) => {
    if (typeof value !== 'object' || value === null || value instanceof cborg.Token) return;
    (seen.has(value) ? shared : seen).add(value);
  };
  note(item);
  for (const object of seen) partsOfObject(object).forEach(note);
  return shared;
}

/** What stands for `value`, in order: tokens, and values that have parts of their own. */
function partsOf(value: unknown): unknown[] {
  if (typeof value === 'object' && value !== null) return partsOfObject(value);
  if (typeof value === 'bigint') {
    const hex = (value < 0n ? -1n - value : value).toString(16);
    const digits = Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex');
    return [tag(value < 0n ? CborTag.NegativeBigInt : CborTag.BigInt), bytes(digits)];
  }
  if (typeof value === 'string' && LONE_SURROGATE.test(value)) {
    return typed('Utf16', bytes(Buffer.from(value, 'utf16le')));
  }
  return [typeof value === 'number' ? numberToken(value) : cborg.objectToTokens(value)];
}

function numberToken(value: number): Token {
  const { Token, Type } = cborg;
  if (!Number.isSafeInteger(value) || Object.is(value, -0)) return new Token(Type.float, value);
  return new Token(value < 0 ? Type.negint : Type.uint, value);
}

function partsOfObject(value: object): unknown[] {
  const { Token, Type } = cborg;
  if (Array.isArray(value)) {
    const keys = Object.keys(value);
    // Indices come first among the keys, so this rules out both holes and named properties.
    const isList = keys.length === value.length && (keys.at(-1) ?? '-1') === `${value.length - 1}`;
    if (isList) return [new Token(Type.array, value.length), ...value];
    return typed('Array', value.length, new Token(Type.map, keys.length)).concat(entries(value, keys));
  }
  if (types.isMap(value)) return [tag(CborTag.Map), new Token(Type.map, value.size), ...[...value].flat()];
  if (types.isSet(value)) return [tag(CborTag.Set), new Token(Type.array, value.size), ...value];
  if (types.isDate(value)) {
    const year = value.getUTCFullYear();
    return year >= 1 && year <= 9999 ? [tag(CborTag.DateText), value.toISOString()] : typed('Date', value.getTime());
  }
  if (types.isRegExp(value)) return typed('RegExp', value.source, value.flags);
  if (types.isNativeError(value)) {
    const keys = ['message', 'stack', 'cause'].filter((key) => Object.hasOwn(value, key));
    return typed('Error', value.name, new Token(Type.map, keys.length)).concat(entries(value, keys));
  }
  if (types.isArrayBuffer(value)) {
    const { resizable, maxByteLength } = value as { resizable?: boolean; maxByteLength?: number };
    return typed('ArrayBuffer', bytes(new Uint8Array(value)), ...(resizable ? [maxByteLength] : []));
  }
  if (ArrayBuffer.isView(value)) {
    const length = types.isDataView(value) ? value.byteLength : (value as Uint8Array).length;
    return typed(value.constructor.name, value.buffer, value.byteOffset, length);
  }
  if (types.isBoxedPrimitive(value)) return typed('Object', value.valueOf());
  const keys = Object.keys(value);
  return [new Token(Type.map, keys.length), ...entries(value, keys)];
}

function fillsItsBuffer({ buffer, length }: Uint8Array): boolean {
  return length === buffer.byteLength && !(buffer as { resizable?: boolean }).resizable;
}

function entries(object: object, keys: string[]): unknown[] {
  const parts: unknown[] = [];
  for (const key of keys) parts.push(key, Reflect.get(object, key));
  return parts;
}

function typed(name: string, ...parts: unknown[]): unknown[] {
  return [tag(CborTag.Typed), new cborg.Token(cborg.Type.array, parts.length + 1), name, ...parts];
}

function tag(number: number): Token {
  return new cborg.Token(cborg.Type.tag, number);
}

function bytes(value: Uint8Array): Token {
  return new cborg.Token(cborg.Type.bytes, value);
}
