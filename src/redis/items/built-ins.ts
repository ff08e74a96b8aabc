// Makes values of built-in types from their stored parts, as `structuredClone` would.
import { VIEWS } from '../../codec/general.js';

const ERRORS = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

type ResizableType = new (size: number, options?: { maxByteLength: number }) => ArrayBuffer;
type ViewConstructor = new (buffer: unknown, byteOffset: unknown, length: unknown) => ArrayBufferView;

/** Defines rather than assigns, so that a key such as `__proto__` stays a key. */
export function setProperty(target: object, key: unknown, value: unknown): void {
  if (typeof key !== 'string' && typeof key !== 'number') throw new RangeError('a key is not text');
  const enumerable = !(target instanceof Error);
  if (enumerable && !(key in target)) (target as Record<string, unknown>)[key] = value;
  else Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** An error with no message, cause or stack yet. */
export function makeError(name: unknown): Error {
  const error = new (ERRORS.find((Type) => Type.name === name) ?? Error)();
  setProperty(error, 'stack', undefined);
  return error;
}

export function makeArrayBuffer(bytes: Uint8Array, maxByteLength?: number): ArrayBuffer {
  const options = maxByteLength === undefined ? undefined : { maxByteLength };
  const buffer = new (ArrayBuffer as ResizableType)(bytes.length, options);
  new Uint8Array(buffer).set(bytes);
  return buffer;
}

export function makeView(name: unknown, buffer: unknown, byteOffset: unknown, length: unknown): ArrayBufferView {
  const Type = VIEWS.includes(name as string) && (Reflect.get(globalThis, name as string) as ViewConstructor);
  if (!Type) throw new RangeError(`Node ${process.version} has no type ${name}`);
  if (!(buffer instanceof ArrayBuffer)) throw new RangeError(`a ${name} has no ArrayBuffer`);
  return new Type(buffer, byteOffset, length);
}

/** `bytes` has the most significant one first. */
export function makeBigInt(bytes: Uint8Array): bigint {
  return BigInt(`0x0${Buffer.from(bytes).toString('hex')}`);
}
