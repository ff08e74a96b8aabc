import { type CancelledError, InvalidStateError, TimeoutError } from '../core/errors.js';
import type { Timer } from '../core/scheduler/timers.js';
import { cancellation } from '../core/scope/cancellation.js';
import { currentScope, storage } from '../core/scope/context.js';
import { NestedScope } from '../core/scope/nested.js';
import { waitsUnder } from '../core/task/task.js';
import { badFunction, badTime, checkNotDirect, checkTime, isTime } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { describeAwaited, publishExpiry } from './time-limits.js';

const USE_DEADLINE = 'Use deadline(ms, fn, options).';
const REMEDIES = {
  grace: USE_DEADLINE,
  onLate: USE_DEADLINE,
  fallback: USE_DEADLINE,
  interruptible: USE_DEADLINE,
  signal: 'Write cancelOn(signal, () => timeout(ms, fn)).',
};

class TimeoutScope extends NestedScope {
  readonly #start: number;
  when: number | null = null;
  #awaited = '';
  #timer: Timer | undefined = undefined;

  constructor(fn: unknown, now: number, when: number | null) {
    super(fn);
    this.#start = now;
    this.schedule(when, now);
  }

  schedule(when: number | null, now: number): void {
    const { scheduler } = this;
    if (this.#timer !== undefined) scheduler.clearTimer(this.#timer);
    this.when = when;
    this.expiresAt = this.#timer = undefined;
    // Under a scope that has ended by cancellation there is nothing left to cancel, and a timer would keep Node alive.
    if (when === null || when === Infinity || this.cancelledWith !== undefined) return;
    this.expiresAt = when;
    this.#timer = when <= now ? scheduler.setTimerSoon(this) : scheduler.setTimer(when, this);
  }

  onTimer(): void {
    if (waitsUnder(this).some(({ source }) => source.remote)) this.#awaited = `, waiting for ${describeAwaited(this)}`;
    publishExpiry(this, this.#length);
    this.cancel(cancellation(this, undefined, this));
  }

  override describe(): string {
    return this.when === null ? 'timeout(null)' : `timeout(${this.#length})`;
  }

  /** As in Python, a timeout whose cancellation a group has deferred again lets its function's result through. */
  override verdict(failed: boolean, outcome: unknown): CancelledError | undefined {
    return !failed && this.deferred?.needsRealWait ? undefined : super.verdict(failed, outcome);
  }

  override end(cancelled: CancelledError | undefined): void {
    if (this.#timer !== undefined) this.scheduler.clearTimer(this.#timer);
    super.end(cancelled);
  }

  protected override afterOwnCancellation(cause: CancelledError): never {
    throw new TimeoutError(`Timed out after ${this.#length} ms${this.#awaited}`, { cause });
  }

  get #length(): number {
    return Math.round(((this.when ?? Infinity) - this.#start) * 100) / 100;
  }
}

/** The deadline of a running `timeout`. */
export class Timeout {
  readonly #scope: TimeoutScope;

  /** @internal */
  constructor(scope: TimeoutScope) {
    checkNotDirect(scope instanceof TimeoutScope, 'Timeout', 'Write timeout(ms, async (scope) => ...)');
    this.#scope = scope;
  }

  /** The deadline by `loop.time()`, or `null` if there is none. */
  when(): number | null {
    return this.#scope.when;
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
    this.#scope.schedule(when, this.#scope.scheduler.clock.now());
  }
}

function start<T>(fn: (scope: Timeout) => T | PromiseLike<T>, now: number, when: number | null): Promise<T> {
  storage.rewritten?.require('timeout');
  const scope = new TimeoutScope(fn, now, when);
  return scope.run(fn, new Timeout(scope));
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
  return start(fn, now, ms === null ? null : now + ms);
}

/** {@link timeout} with a deadline given by `loop.time()`. */
export function timeoutAt<T>(when: number | null, fn: (scope: Timeout) => T | PromiseLike<T>): Promise<T> {
  if (when !== null && !isTime(when)) return Promise.reject(badTime('timeoutAt', when));
  if (typeof fn !== 'function') return Promise.reject(badFunction('timeoutAt', fn, 'timeoutAt(when, %)'));
  return start(fn, currentScope().scheduler.clock.now(), when);
}
