// Checks of arguments, with errors that name the action, the value and the remedy.
import { inspect } from '../host/index.js';

/** A short rendering of a user's value, for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

export function isTime(value: unknown): value is number {
  return typeof value === 'number' && !Number.isNaN(value);
}

/** The error for a `value` that failed {@link isTime}. */
export function badTime(action: string, value: unknown): Error {
  const Type = typeof value === 'number' ? RangeError : TypeError;
  return new Type(
    `${action} needs a time in milliseconds but got ${show(value)}. Pass a number, such as 500 or Infinity.`,
  );
}

export function checkTime(action: string, value: unknown): asserts value is number {
  if (!isTime(value)) throw badTime(action, value);
}

/** Accepts a time of 0 or more. */
export function checkDuration(action: string, value: unknown): asserts value is number {
  checkTime(action, value);
  if (value < 0) throw new RangeError(`${action} got ${value}. Pass 0 or more milliseconds.`);
}

/** The options of an operation that can give up. */
export interface TimeoutOptions {
  /** How long to wait, in milliseconds. Without it, or with `null`, there is no limit. */
  timeout?: number | null | undefined;
  /** Ends the wait when it aborts, with its reason. As with a cancellation, the operation has then not happened. */
  signal?: AbortSignal | null | undefined;
}

/** Reads `{ timeout }`. No limit is `Infinity`. It throws the reason of a `signal` that has aborted. */
export function timeoutOf(action: string, options: TimeoutOptions | undefined): number {
  if (options === undefined) return Infinity;
  checkOptions(action, options, '{ timeout: 500 }');
  if (options.signal) {
    checkSignal(action, options.signal);
    if (options.signal.aborted) throw options.signal.reason;
  }
  const timeout = options.timeout ?? Infinity;
  checkTime(`The timeout of ${action}`, timeout);
  return timeout;
}

export function checkOptions(action: string, value: unknown, example: string): void {
  if (typeof value === 'object' && value !== null) return;
  throw new TypeError(`${action} needs an options object but got ${show(value)}. Pass one such as ${example}.`);
}

/** Accepts a whole number from `least` up, and `Infinity`. */
export function checkCount(action: string, value: unknown, least = 0): asserts value is number {
  if (typeof value === 'number' && value >= least && Math.floor(value) === value) return;
  const Type = typeof value === 'number' ? RangeError : TypeError;
  const range = least === -Infinity ? '' : ` of ${least} or more`;
  throw new Type(`${action} needs a count but got ${show(value)}. Pass a whole number${range}.`);
}

/** The error for a `value` that should have been a function. `call` shows the right call, with `%` for the work. */
export function badFunction(action: string, value: unknown, call = `${action}(%)`): TypeError {
  const right = call.replace('%', '() => work()');
  if (!isThenable(value)) return new TypeError(`${action} needs a function but got ${show(value)}. Write ${right}.`);
  const what =
    value instanceof Promise ? 'a promise, which has already started and cannot be cancelled' : 'work already started';
  return new TypeError(
    `${action} needs a function but got ${what}.\nWrite ${right} instead of ${call.replace('%', 'work()')}.`,
  );
}

export function checkFunction(action: string, value: unknown, call?: string): void {
  if (typeof value !== 'function') throw badFunction(action, value, call);
}

export function checkSignal(action: string, value: unknown): asserts value is AbortSignal {
  const signal = value as Partial<AbortSignal> | null | undefined;
  if (typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function') return;
  throw new TypeError(`${action} needs an AbortSignal but got ${show(value)}. Pass controller.signal.`);
}

/** Guards the constructor of a class that is exported for `instanceof`, and that only the library makes. */
export function checkNotDirect(made: boolean, type: string, remedy: string): void {
  if (!made) throw new TypeError(`new ${type}() cannot be called directly. ${remedy}.`);
}
