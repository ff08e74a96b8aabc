// Cloning an error keeps only a built-in class, and drops its name and its fields. So errors cross as plain records.
import { inspect, types } from 'node:util';
import { CancelledError, DeadlockError, InvalidStateError, TimeoutError } from '../../core/errors.js';
import { QueueEmpty, QueueFull, QueueShutDown } from '../../queues/errors.js';

/** Any thrown value, in a form that can be cloned. */
export type Packed = { value: unknown } | PackedError;

interface PackedError {
  type: string | undefined;
  name: string;
  message: string;
  stack: string | undefined;
  fields: [key: string, value: Packed, enumerable: boolean][];
  errors?: Packed[];
}

const CLASSES: Record<string, new (message?: string) => Error> = {
  CancelledError,
  DeadlockError,
  InvalidStateError,
  TimeoutError,
  QueueEmpty,
  QueueFull,
  QueueShutDown,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
};

/** `copy` clones a value by the means that will carry it. What it refuses crosses as its description. */
export function pack(thrown: unknown, copy: Copy = structuredClone, met = new Map<unknown, Packed>()): Packed {
  if (!(thrown instanceof Error || types.isNativeError(thrown))) return { value: cloneable(thrown, copy) };
  const known = met.get(thrown);
  if (known !== undefined) return known;
  const packed: PackedError = {
    type: thrown instanceof DOMException ? 'DOMException' : typeOf(thrown),
    name: String(thrown.name),
    message: String(thrown.message),
    stack: typeof thrown.stack === 'string' ? thrown.stack : undefined,
    fields: [],
  };
  met.set(thrown, packed);
  for (const [key, field] of Object.entries(Object.getOwnPropertyDescriptors(thrown))) {
    if (!('value' in field) || key === 'stack' || key === 'message' || key === 'name') continue;
    if (key === 'errors' && Array.isArray(field.value)) packed.errors = field.value.map((one) => pack(one, copy, met));
    else packed.fields.push([key, pack(field.value, copy, met), field.enumerable === true]);
  }
  return packed;
}

type Copy = (value: unknown) => unknown;

function typeOf(error: Error): string | undefined {
  if (error instanceof AggregateError) return 'AggregateError';
  return Object.entries(CLASSES).find(([, Type]) => error instanceof Type)?.[0];
}

function cloneable(value: unknown, copy: Copy): unknown {
  try {
    return copy(value);
  } catch {
    return inspect(value);
  }
}

export function unpack(packed: Packed, met = new Map<Packed, Error>()): unknown {
  if ('value' in packed) return packed.value;
  const known = met.get(packed);
  if (known !== undefined) return known;
  const error = construct(packed);
  met.set(packed, error);
  const define = (key: string, value: unknown, enumerable = false): void => {
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  };
  if (error.name !== packed.name) define('name', packed.name);
  define('stack', packed.stack);
  const errors = packed.errors?.map((one) => unpack(one, met));
  if (errors !== undefined) define('errors', errors);
  for (const [key, value, enumerable] of packed.fields) define(key, unpack(value, met), enumerable);
  return error;
}

function construct({ type = 'Error', name, message }: PackedError): Error {
  if (type === 'DOMException') return new DOMException(message, name);
  return type === 'AggregateError' ? new AggregateError([], message) : new (CLASSES[type] ?? Error)(message);
}

/** Says what to do about `error` if it is a failure to clone `what`. */
export function explainCloning(error: unknown, what: string): unknown {
  const { name, message } = (error ?? {}) as Partial<Error>;
  if (name !== 'DataCloneError') return error;
  const reason = message?.replace(/( could not be cloned).*$|\.$/s, '$1');
  const remedy = 'Pass plain data. Shared queues and threadsafe handles reach other threads, but no other process.';
  return new DOMException(`Cannot copy ${what}: ${reason}. ${remedy}`, 'DataCloneError');
}
