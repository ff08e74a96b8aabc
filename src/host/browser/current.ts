// The value that follows the code, and the ways to hand it to a callback or a thenable.
// Whatever sets the value puts the old one back before it returns or suspends. So every microtask and event begins
// with no value, and code that was not rewritten never sees the value of other code.

/** `value` is `null` while an async function that has no value is running, and `undefined` outside any. */
export const current: { value: unknown } = { value: undefined };

const PROMISE = Promise;

type Callback = (...args: unknown[]) => unknown;

export function callWith<A extends unknown[], R>(value: unknown, fn: (...args: A) => R, self: unknown, args: A): R {
  const outer = current.value;
  current.value = value;
  try {
    return Reflect.apply(fn, self, args);
  } finally {
    current.value = outer;
  }
}

/**
 * A promise calls the `then` of a thenable in a later microtask. This gives a thenable which makes that call under
 * `value`, and takes the same number of microtasks. Anything else is returned as it is.
 */
export function bindThenable(thenable: unknown, value: unknown): unknown {
  // This much is small enough for the engine to inline into every `await`.
  if (typeof thenable === 'object' ? thenable === null : typeof thenable !== 'function') return thenable;
  return thenable instanceof PROMISE && thenable.constructor === PROMISE ? thenable : bindObject(thenable, value);
}

function bindObject(thenable: unknown, value: unknown): unknown {
  if (value === undefined || value === null) return thenable;
  let then: unknown;
  try {
    then = (thenable as { then?: unknown }).then;
  } catch {
    // The promise will meet the same error, and reject with it.
    return thenable;
  }
  if (typeof then !== 'function') return thenable;
  return {
    // biome-ignore lint/suspicious/noThenProperty: it stands in for a thenable
    then: (resolve: Callback, reject: Callback) =>
      callWith(value, then as Callback, thenable, [(result: unknown) => resolve(bindThenable(result, value)), reject]),
  };
}

/** Makes a callback of `then`, `catch` or `finally` run under the present value. */
export function bindCallback(callback: unknown): unknown {
  const { value } = current;
  if (typeof callback !== 'function' || value === undefined) return callback;
  return function (this: unknown, ...args: unknown[]) {
    return bindThenable(callWith(value, callback as Callback, this, args), value);
  };
}
