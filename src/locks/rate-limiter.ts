import { TimeoutError } from '../core/errors.js';
import type { Clock } from '../core/scheduler/clock.js';
import { RESOLVED } from '../core/scheduler/drain.js';
import type { Scheduler } from '../core/scheduler/scheduler.js';
import type { Timer } from '../core/scheduler/timers.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { AGAIN, stop, type Wait } from '../core/wait/wait.js';
import { WaitQueue, type WaitQueueRules } from '../core/wait/wait-queue.js';
import { abortable } from '../tasks/abort-signal.js';
import { checkCount, checkFunction, checkTime, type TimeoutOptions, timeoutOf } from '../util/check.js';
import { Deque } from '../util/deque.js';
import { INSPECT } from '../util/inspect.js';
import { checkOptionNames } from '../util/options.js';

/** The options of a {@link RateLimiter}'s `acquire` and `hold`. */
export interface RateOptions extends TimeoutOptions {
  /** How much of the limit it uses. The default is 1. */
  weight?: number | undefined;
}

const OPTIONS = ['weight', 'timeout', 'signal'];

/** The `TimeoutError` of a rate limit that did not let a caller in within its `timeout`. */
export class RateLimitError extends TimeoutError {
  /** The milliseconds after which the same call would be let in, if nobody else comes first. */
  readonly retryAfter: number;

  /** Makes the error. */
  constructor(message: string, retryAfter: number) {
    super(message);
    this.retryAfter = retryAfter;
  }
}

/** @internal */
export function checkRate(type: string, limit: number, perMs: number): void {
  checkCount(`The limit of a ${type}`, limit, 1);
  checkTime(`The window of a ${type}`, perMs);
  if (!(perMs > 0 && perMs < Infinity)) {
    throw new RangeError(`The window of a ${type} got ${perMs}. Pass a time above 0, such as 1000.`);
  }
}

/** A line whose timeout error depends on the weight that the waiter brought. */
class WeightedLine extends WaitQueue<void, number> {
  readonly #refuse: (weight: number, scope: Scope) => Error;

  constructor(refuse: (weight: number, scope: Scope) => Error, rules: WaitQueueRules<void, number>) {
    super(rules);
    this.#refuse = refuse;
  }

  override timedOut(wait?: Wait<void, number>): Error {
    return wait === undefined ? super.timedOut() : this.#refuse(wait.data, wait.scope);
  }
}

/** Lets in at most `limit` in any window of `perMs` milliseconds, first come, first served. */
export class RateLimiter {
  readonly #limit: number;
  readonly #perMs: number;
  /** What was let in during the last window, and when each stops counting. At most `limit` entries. */
  #recent = new Deque<{ until: number; weight: number }>();
  #used = 0;
  /** The sum of the waiters' weights. */
  #wanted = 0;
  #clock: Clock | undefined;
  /** Set only while somebody waits. */
  #timer: { scheduler: Scheduler; timer: Timer } | undefined;
  /** Only the first is ever woken, and it is charged as it resumes. */
  readonly #waiters: WaitQueue<void, number> = new WeightedLine((weight, scope) => this.#refusal(weight, scope), {
    describe: () => this.describe(),
    take: (weight, scope) => {
      const admitted = this.#admit(weight, scope);
      if (admitted) this.#onWaiterGone(weight);
      else this.#wakeAtExpiry(scope.scheduler);
      return admitted ? undefined : AGAIN;
    },
    abandon: (_, weight) => this.#onWaiterGone(weight),
    keepsPlace: true,
  });

  /** Makes a limiter whose whole budget is free. */
  constructor(limit: number, perMs: number) {
    checkRate('RateLimiter', limit, perMs);
    this.#limit = limit;
    this.#perMs = perMs;
  }

  /** How many callers are waiting to be let in. */
  get waiting(): number {
    return this.#waiters.size;
  }

  /** How much of the limit is unused in the current window. */
  get available(): number {
    // A gauge may be read from outside the run whose clock is in use, and must not reset the window.
    if (this.#clock !== undefined) this.#expire(this.#clock);
    return this.#limit - this.#used;
  }

  /**
   * Waits until `weight` fits into the window, and uses it. There is nothing to release. If cancelled, nothing is used.
   * @throws {RateLimitError} after `timeout` milliseconds. It is a `TimeoutError` that says when to come back.
   */
  acquire(options?: RateOptions): Promise<void> {
    try {
      const timeout = timeoutOf('RateLimiter.acquire', options);
      const weight = options === undefined ? 1 : this.#weightOf(options);
      if (options?.signal) return abortable(options, (rest) => this.acquire(rest));
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      const waiters = this.#waiters;
      if (waiters.size === 0 && this.#admit(weight, scope)) return RESOLVED;
      if (timeout <= 0) throw this.#refusal(weight, scope);
      this.#wanted += weight;
      const admitted = waiters.wait(scope, weight, timeout);
      if (this.#timer === undefined) this.#serveFirst();
      return admitted;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Acquires, and then runs `fn`. It limits how often `fn` starts, and not how many run at once. */
  async hold<T>(fn: () => T | PromiseLike<T>, options?: RateOptions): Promise<T> {
    checkFunction('hold', fn);
    await this.acquire(options);
    return await fn();
  }

  /**
   * Whether a new limiter would behave the same.
   * @internal
   */
  isIdle(): boolean {
    return this.#wanted === 0 && this.available === this.#limit;
  }

  /**
   * Called when a caller has been let in.
   * @internal
   */
  protected onAdmit(): void {}

  /** @internal */
  onTimer(): void {
    this.#serveFirst();
  }

  /** @internal */
  describe(): string {
    return `RateLimiter(${this.#limit} per ${this.#perMs} ms)`;
  }

  /** @internal */
  [INSPECT](): string {
    return `${this.describe()} <${this.#waiters.waiting} waiting>`;
  }

  #weightOf(options: RateOptions): number {
    checkOptionNames('RateLimiter.acquire', options, OPTIONS);
    const { weight = 1 } = options;
    checkCount('The weight of RateLimiter.acquire', weight, 1);
    if (weight <= this.#limit) return weight;
    throw new RangeError(
      `A weight of ${weight} can never fit a limit of ${this.#limit}. Split the work, or raise the limit.`,
    );
  }

  /**
   * Each unit of the limit is free now or when its last use expires, and again every window after that.
   * The waiters take those turns in order, and this caller's last unit would have the next one.
   */
  #refusal(weight: number, { scheduler: { clock } }: Scope): RateLimitError {
    this.#expire(clock);
    const turn = this.#wanted + weight - 1;
    let [unitsToExpire, freeAt] = [(turn % this.#limit) + 1 - (this.#limit - this.#used), 0];
    for (let index = 0; unitsToExpire > 0; index++) {
      unitsToExpire -= this.#recent.at(index).weight;
      freeAt = this.#recent.at(index).until;
    }
    const retryAfter = Math.max(0, freeAt - clock.now()) + Math.floor(turn / this.#limit) * this.#perMs;
    return new RateLimitError(`Timed out waiting for ${this.describe()}`, retryAfter);
  }

  #onWaiterGone(weight: number): void {
    this.#wanted -= weight;
    this.#serveFirst();
  }

  #fits(weight: number, clock: Clock): boolean {
    this.#expire(clock);
    return this.#used + weight <= this.#limit;
  }

  #expire(clock: Clock): void {
    if (clock !== this.#clock) {
      // Each test has a virtual clock of its own, on which the earlier times mean nothing.
      this.#clock = clock;
      this.#recent = new Deque();
      this.#used = 0;
    }
    const now = clock.now();
    while ((this.#recent.peek()?.until ?? Infinity) <= now) this.#used -= this.#recent.shift().weight;
  }

  #admit(weight: number, scope: Scope): boolean {
    const { clock } = scope.scheduler;
    if (!this.#fits(weight, clock)) return false;
    this.#recent.push({ until: clock.now() + this.#perMs, weight });
    this.#used += weight;
    scope.noteTransfer(false);
    this.onAdmit();
    return true;
  }

  #serveFirst(): void {
    this.#timer?.scheduler.clearTimer(this.#timer.timer);
    this.#timer = undefined;
    const { first, woken } = this.#waiters;
    if (first === undefined || woken > 0) return;
    const { scheduler } = first.scope;
    if (this.#fits(first.data, scheduler.clock)) this.#waiters.wakeOne();
    else this.#wakeAtExpiry(scheduler);
  }

  #wakeAtExpiry(scheduler: Scheduler): void {
    this.#timer = { scheduler, timer: scheduler.setTimer(this.#recent.peek()?.until as number, this) };
  }
}
