import { REAL_CLOCK } from '../core/scheduler/clock.js';
import type { Scheduler } from '../core/scheduler/scheduler.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { channel } from '../host/index.js';
import { checkCount, checkDuration, checkFunction, checkOptions } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { deadline } from './interruptible/interruptible.js';
import { isCancellation } from './scope-tools.js';
import { pause } from './sleep.js';

/** The options of {@link retry}. Times are in milliseconds, and attempts count from 1. */
export interface RetryOptions {
  /** How often to call `fn` in all. The default is 3. */
  attempts?: number | undefined;
  /**
   * The first pause, which doubles after each attempt. The default is 100. A function gives each pause itself, which
   * then has no jitter, or gives `undefined` for the default one.
   */
  delay?: number | ((error: unknown, attempt: number) => number | undefined) | undefined;
  /** The longest pause. By default a growing pause stops at 30,000, and one from a function has no limit. */
  maxDelay?: number | undefined;
  /** Whether a growing pause is cut to between half and all of its length, at random. The default is true. */
  jitter?: boolean | undefined;
  /** Whether an error is worth another attempt. By default all are. */
  when?: ((error: unknown, attempt: number) => unknown) | undefined;
  /** A `deadline` for each attempt. */
  timeout?: number | null | undefined;
  /** Called and awaited before each pause. */
  onRetry?: ((error: unknown, attempt: number, delay: number) => unknown) | undefined;
}

const OPTIONS = ['attempts', 'delay', 'maxDelay', 'jitter', 'when', 'timeout', 'onRetry'];
const REMEDIES = {
  retries: 'Write attempts, which counts the first call too.',
  minTimeout: 'Write delay.',
  maxTimeout: 'Write maxDelay.',
  shouldRetry: 'Write when.',
  onFailedAttempt: 'Write onRetry.',
  signal: 'Write cancelOn(signal, () => retry(fn)).',
};
const retries = /* @__PURE__ */ channel('asyncio-ts:retry');
const FIRST_DELAY = 100;
const LONGEST_DELAY = 30_000;

/**
 * Calls `fn` until it succeeds, with growing pauses between, and throws the last error as it is.
 * A cancellation is never retried, even if `fn` wrapped it in another error.
 * @example
 * ```ts
 * import { retry } from 'asyncio-ts';
 *
 * async function connect(attempt: number) {
 *   if (attempt < 3) throw new Error('refused');
 *   return 'connected';
 * }
 * console.log(await retry(connect, { attempts: 5, delay: 10, timeout: 1000 }));
 * ```
 */
export async function retry<T>(fn: (attempt: number) => T | PromiseLike<T>, options: RetryOptions = {}): Promise<T> {
  checkFunction('retry', fn);
  check(options);
  const { attempts = 3, when, timeout, onRetry } = options;
  const scope = currentScope();
  const before = requestsOf(scope);
  for (let attempt = 1; ; attempt++) {
    try {
      return await (timeout === undefined ? fn(attempt) : deadline(timeout, () => fn(attempt)));
    } catch (error) {
      if (attempt >= attempts || isCancellation(error) || requestsOf(scope) > before) throw error;
      if (when !== undefined && !(await when(error, attempt))) throw error;
      const delay = delayAfter(error, attempt, options, scope.scheduler);
      if (retries.hasSubscribers) retries.publish({ error, attempt, delay });
      if (onRetry !== undefined) await onRetry(error, attempt, delay);
      await pause(delay, `attempt ${attempt + 1} of retry`);
    }
  }
}

function check(options: RetryOptions): void {
  checkOptions('retry', options, '{ attempts: 5 }');
  checkOptionNames('retry', options, OPTIONS, REMEDIES);
  const { attempts, delay, maxDelay, when, timeout, onRetry } = options;
  if (attempts !== undefined) checkCount('The attempts option of retry', attempts, 1);
  if (delay !== undefined && typeof delay !== 'function') checkDuration('The delay of retry', delay);
  if (maxDelay !== undefined) checkDuration('The maxDelay of retry', maxDelay);
  if (timeout !== undefined && timeout !== null) checkDuration('The timeout of retry', timeout);
  if (when !== undefined) checkFunction('The when option of retry', when, '{ when: % }');
  if (onRetry !== undefined) checkFunction('The onRetry option of retry', onRetry, '{ onRetry: % }');
}

/** This number grows with each cancellation of `scope`. It shows a cancellation even if `fn` threw another error instead. */
function requestsOf(scope: Scope): number {
  return scope.requests + scope.outerRequests;
}

function delayAfter(error: unknown, attempt: number, options: RetryOptions, scheduler: Scheduler): number {
  const { delay = FIRST_DELAY, maxDelay, jitter = true } = options;
  const chosen = typeof delay === 'function' ? delay(error, attempt) : undefined;
  if (chosen !== undefined) {
    checkDuration('The delay function of retry', chosen);
    return Math.min(chosen, maxDelay ?? Infinity);
  }
  const first = typeof delay === 'function' ? FIRST_DELAY : delay;
  const grown = Math.min(first * 2 ** Math.min(attempt - 1, 64), maxDelay ?? Math.max(first, LONGEST_DELAY));
  return jitter ? (grown * (1 + random(scheduler))) / 2 : grown;
}

const draws = new WeakMap<Scheduler, number>();

/** On a virtual clock, each run draws the same well-spread sequence, so that it can be replayed. */
function random(scheduler: Scheduler): number {
  if (scheduler.clock === REAL_CLOCK) return Math.random();
  const draw = ((draws.get(scheduler) ?? 0) + Math.SQRT2) % 1;
  draws.set(scheduler, draw);
  return draw;
}
