import { type CancelledError, InvalidStateError, TimeoutError } from '../core/errors.js';
import type { Timer } from '../core/scheduler/timers.js';
import { asCancellation, cancellation } from '../core/scope/cancellation.js';
import { currentScope } from '../core/scope/context.js';
import { NestedScope } from '../core/scope/nested.js';
import { badFunction, badTime, checkNotDirect, checkTime, isTime } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';

const USE_DEADLINE = 'Use deadline(ms, fn, options).';
const REMEDIES = {
  grace: USE_DEADLINE,
  onLate: USE_DEADLINE,
  fallback: USE_DEADLINE,
  interruptible: USE_DEADLINE,
  signal: 'Write cancelOn(signal, () => timeout(ms, fn)).',
};

/** The deadline of a running `timeout`. */
export class Timeout {
  readonly #scope: NestedScope;
  readonly #start: number;
  #when: number | null = null;
  #timer: Timer | undefined = undefined;

  /** @internal */
  constructor(fn: unknown, now: number, when: number | null) {
    checkNotDirect(now !== undefined, 'Timeout', 'Write timeout(ms, async (scope) => ...)');
    this.#scope = new NestedScope(this, fn);
    this.#start = now;
    this.#schedule(when, now);
  }

  /** The deadline by `loop.time()`, or `null` if there is none. */
  when(): number | null {
    return this.#when;
  }

  /** Whether the deadline was reached. */
  expired(): boolean {
    return this.#scope.requests > 0;
  }

  /**
   * Moves the deadline to `when` by `loop.time()`, or removes it with `null`.
   * @throws {InvalidStateError} once the timeout has expired or ended.
   */
  reschedule(when: number | null): void {
    if (when !== null) checkTime('reschedule', when);
    if (this.expired() || this.#scope.ended) {
      throw new InvalidStateError(
        `reschedule(${when}) was called on a timeout that has ${this.expired() ? 'expired' : 'ended'}. Open a new one.`,
      );
    }
    this.#schedule(when, this.#scope.scheduler.clock.now());
  }

  /** @internal */
  run<T>(fn: (scope: Timeout) => T | PromiseLike<T>): Promise<T> {
    return this.#scope.run(fn, this).then(
      (result) => {
        const overruled = this.#scope.overruled(false);
        this.#end(overruled);
        if (overruled !== undefined) throw this.#translate(overruled);
        return result;
      },
      (error) => {
        const cancelled = asCancellation(error);
        this.#end(cancelled);
        throw cancelled === undefined ? error : this.#translate(cancelled);
      },
    );
  }

  /** @internal */
  get scope(): NestedScope {
    return this.#scope;
  }

  /** @internal */
  onTimer(): void {
    this.#scope.cancel(cancellation(this.#scope, undefined, this.#scope));
  }

  /** @internal */
  describe(): string {
    return this.#when === null ? 'timeout(null)' : `timeout(${this.#length})`;
  }

  get #length(): number {
    return Math.round(((this.#when ?? Infinity) - this.#start) * 100) / 100;
  }

  #schedule(when: number | null, now: number): void {
    const { scheduler } = this.#scope;
    if (this.#timer !== undefined) scheduler.clearTimer(this.#timer);
    this.#when = when;
    this.#scope.limited = when !== null && when < Infinity;
    if (when === null || when === Infinity) this.#timer = undefined;
    else this.#timer = when <= now ? scheduler.setTimerSoon(this) : scheduler.setTimer(when, this);
  }

  #end(cancelled: CancelledError | undefined): void {
    if (this.#timer !== undefined) this.#scope.scheduler.clearTimer(this.#timer);
    this.#scope.end(cancelled);
  }

  #translate(cause: CancelledError): Error {
    return this.#scope.absorb(cause) ? new TimeoutError(`Timed out after ${this.#length} ms`, { cause }) : cause;
  }
}

/**
 * Runs `fn`, and cancels it if it takes longer than `ms` milliseconds. `null` sets no deadline.
 * It ends only when `fn` has ended, clean-up included. A cancellation from outside passes through unchanged.
 * @throws {TimeoutError} if the deadline stopped `fn`.
 */
export function timeout<T>(ms: number | null, fn: (scope: Timeout) => T | PromiseLike<T>): Promise<T>;
export function timeout<T>(
  ms: number | null,
  fn: (scope: Timeout) => T | PromiseLike<T>,
  options?: object,
): Promise<T> {
  if (options !== undefined) checkOptionNames('timeout', options, [], REMEDIES);
  if (ms !== null && !isTime(ms)) return Promise.reject(badTime('timeout', ms));
  if (typeof fn !== 'function') return Promise.reject(badFunction('timeout', fn, 'timeout(ms, %)'));
  const now = currentScope().scheduler.clock.now();
  return new Timeout(fn, now, ms === null ? null : now + ms).run(fn);
}

/** {@link timeout} with a deadline given by `loop.time()`. */
export function timeoutAt<T>(when: number | null, fn: (scope: Timeout) => T | PromiseLike<T>): Promise<T> {
  if (when !== null && !isTime(when)) return Promise.reject(badTime('timeoutAt', when));
  if (typeof fn !== 'function') return Promise.reject(badFunction('timeoutAt', fn, 'timeoutAt(when, %)'));
  return new Timeout(fn, currentScope().scheduler.clock.now(), when).run(fn);
}
