import { currentScope, storage } from '../../core/scope/context.js';
import { stop } from '../../core/wait/wait.js';
import { checkDuration, checkFunction, checkOptions, checkTime, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { InterruptibleScope } from './scope.js';

/** The options of {@link interruptible} and {@link deadline}. */
export interface InterruptibleOptions<T> {
  /** How many milliseconds `fn` has for its clean-up. The default, 0, allows only what needs no real wait. */
  grace?: number | undefined;
  /** Receives a result that came too late. Without it, such a result is disposed of if it is disposable. */
  onLate?: ((result: T) => unknown) | undefined;
  /**
   * Which HTTP requests of other libraries a cancellation hangs up: `false` for none, or a function that is asked about
   * each. Scopes inside inherit it. The default is all.
   */
  hangUp?: boolean | ((request: { method: string; url: string }) => boolean) | undefined;
}

/** The option that makes each piece of a call's work an {@link interruptible}. */
export interface InterruptOption {
  /** Whether a cancellation hangs up the work's HTTP requests and ends it, whatever it awaits. The default is false. */
  interruptible?: boolean | undefined;
}

type Body<T> = (signal: AbortSignal) => T | PromiseLike<T>;

const OPTIONS = ['grace', 'onLate', 'hangUp'];
const DEADLINE_OPTIONS = [...OPTIONS, 'fallback'];
const REMEDIES = {
  signal: 'Write cancelOn(signal, () => ...) around it.',
  timeout: 'Write deadline(ms, () => ...) around it.',
};

/** An arrow function without parameters has no way to see its arguments. */
const BLIND = /^(?:async\s*)?\(\s*\)\s*=>/;

/**
 * Runs `fn` so that a cancellation of the caller always ends the call. It aborts the signal, cancels the library waits
 * under `fn` and hangs up its HTTP requests. After `grace`, what is left of `fn` is left behind.
 * The call then throws the cancellation, whatever `fn` made of it, unless `fn` returns just after it has taken an item.
 */
export function interruptible<T>(
  fn: (signal: AbortSignal) => T | PromiseLike<T>,
  options?: InterruptibleOptions<T>,
): Promise<T> {
  try {
    checkFunction('interruptible', fn);
    if (options !== undefined) check('interruptible', options, OPTIONS);
    return start(undefined, fn, options);
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Runs `fn` as {@link interruptible} does, and also cancels it after `ms` milliseconds. `null` sets no deadline.
 * With `fallback`, it gives the result of that in place of its own `TimeoutError`, and of no other error.
 * @throws {TimeoutError} if the time ran out. The message says what `fn` was waiting for.
 * @example
 * ```ts
 * import { deadline, sleep } from 'asyncio-ts';
 *
 * const loadReviews = () => sleep(60_000, ['Bright']); // stands for a slow service
 * console.log(await deadline(50, loadReviews, { fallback: () => [] })); // [], after 50 ms
 * ```
 */
export function deadline<T, F = never>(
  ms: number | null,
  fn: (signal: AbortSignal) => T | PromiseLike<T>,
  options?: InterruptibleOptions<T> & { fallback?: (() => F | PromiseLike<F>) | undefined },
): Promise<T | F> {
  try {
    if (ms !== null) checkTime('deadline', ms);
    checkFunction('deadline', fn, 'deadline(ms, %)');
    if (options !== undefined) check('deadline', options, DEADLINE_OPTIONS);
    const fallback = options?.fallback;
    if (fallback !== undefined) checkFunction('The fallback of deadline', fallback, '{ fallback: % }');
    return start(ms ?? undefined, fn, options, fallback);
  } catch (error) {
    return Promise.reject(error);
  }
}

function check<T>(action: string, options: InterruptibleOptions<T>, known: string[]): void {
  checkOptions(action, options, '{ grace: 100 }');
  checkOptionNames(action, options, known, REMEDIES);
  if (options.grace !== undefined) checkDuration(`The grace of ${action}`, options.grace);
  if (options.onLate !== undefined) checkFunction(`The onLate of ${action}`, options.onLate, '{ onLate: % }');
  checkHangUp(action, options.hangUp);
}

/** @internal */
export function checkHangUp(action: string, hangUp: unknown): void {
  if (hangUp === undefined || typeof hangUp === 'boolean' || typeof hangUp === 'function') return;
  throw new TypeError(
    `The hangUp option of ${action} got ${show(hangUp)}. Pass false, or a function such as ({ method }) => method === 'GET'.`,
  );
}

function start<T, F = never>(
  ms: number | undefined,
  fn: Body<T>,
  options: InterruptibleOptions<T> | undefined,
  fallback?: () => F | PromiseLike<F>,
): Promise<T | F> {
  const caller = currentScope();
  if (caller.pending() !== undefined) return stop(caller);
  // In a browser, the scope follows an async function only with the build plugin. A function that takes the signal can do without.
  if (storage.rewritten && fn.length === 0 && Symbol.toStringTag in fn) {
    storage.rewritten.require(
      `${ms === undefined ? 'interruptible' : 'deadline'}, for a function that takes no signal,`,
    );
  }
  const scope = new InterruptibleScope<T>(fn, ms, options);
  // Before Node 24, a signal costs as much as all the rest of a deadline.
  const outcome = scope.start(fn, fn.length > 0 || !BLIND.test(Function.prototype.toString.call(fn)));
  if (fallback === undefined) return outcome;
  return outcome.catch((error) =>
    error !== undefined && error === scope.timeoutError ? fallback() : Promise.reject(error),
  );
}

/**
 * Reads the options of a call whose only option is `interruptible`.
 * @internal
 */
export function wantsInterrupts(action: string, options: InterruptOption | undefined): boolean {
  if (options === undefined) return false;
  checkOptions(action, options, '{ interruptible: true }');
  checkOptionNames(action, options, ['interruptible'], REMEDIES);
  return Boolean(options.interruptible);
}

/**
 * `fn` as it is, or made interruptible, for the `interruptible` option of other calls.
 * @internal
 */
export function interruptibleIf<T>(
  wanted: boolean | undefined,
  fn: () => T | PromiseLike<T>,
): () => T | PromiseLike<T> {
  return wanted && typeof fn === 'function' ? () => runInterruptibly(fn) : fn;
}

/**
 * {@link interruptible} for a function of the library's own choosing, which gets no signal.
 * @internal
 */
export function runInterruptibly<T>(fn: () => T | PromiseLike<T>, options?: InterruptibleOptions<T>): Promise<T> {
  const caller = currentScope();
  return caller.pending() === undefined
    ? new InterruptibleScope(fn, undefined, options).start(() => fn(), false)
    : stop(caller);
}
