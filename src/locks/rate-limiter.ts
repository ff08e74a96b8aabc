import type { Clock } from '../core/scheduler/clock.js';
import { RESOLVED } from '../core/scheduler/drain.js';
import type { Scheduler } from '../core/scheduler/scheduler.js';
import type { Timer } from '../core/scheduler/timers.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { AGAIN, stop } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { abortable } from '../tasks/abort-signal.js';
import { checkCount, checkFunction, checkTime, type TimeoutOptions, timeoutOf } from '../util/check.js';
import { Deque } from '../util/deque.js';
import { inspect } from '../util/node-util.js';
import { checkOptionNames } from '../util/options.js';

/** The options of a {@link RateLimiter}'s `acquire` and `hold`. */
export interface RateOptions extends TimeoutOptions {
  /** How much of the limit it uses. The default is 1. */
  weight?: number | undefined;
}

const OPTIONS = ['weight', 'timeout', 'signal'];

/** Lets in at most `limit` in any window of `perMs` milliseconds, first come, first served. */
export class RateLimiter {
  readonly #limit: number;
  readonly #perMs: number;
  /** What was let in during the last window, and when each stops counting. At most `limit` entries. */
  #recent = new Deque<{ until: number; weight: number }>();
  #used = 0;
  #clock: Clock | undefined;
  /** Set only while somebody waits. */
  #timer: { scheduler: Scheduler; timer: Timer } | undefined;
  /** Only the first is ever woken, and it is charged as it resumes. */
  readonly #waiters: WaitQueue<void, number> = new WaitQueue<void, number>({
    describe: () => this.describe(),
    take: (weight, scope) => {
      const admitted = this.#admit(weight, scope);
      if (admitted) this.#serveFirst();
      else this.#wakeAtExpiry(scope.scheduler);
      return admitted ? undefined : AGAIN;
    },
    abandon: () => this.#serveFirst(),
    keepsPlace: true,
  });

  /** Makes a limiter whose whole budget is free. */
  constructor(limit: number, perMs: number) {
    checkCount('The limit of a RateLimiter', limit, 1);
    checkTime('The window of a RateLimiter', perMs);
    if (!(perMs > 0 && perMs < Infinity)) {
      throw new RangeError(`The window of a RateLimiter got ${perMs}. Pass a time above 0, such as 1000.`);
    }
    this.#limit = limit;
    this.#perMs = perMs;
  }

  /**
   * Waits until `weight` fits into the window, and uses it. There is nothing to release. If cancelled, nothing is used.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  acquire(options?: RateOptions): Promise<void> {
    try {
      const timeout = timeoutOf('RateLimiter.acquire', options);
      const weight = options === undefined ? 1 : this.#weightOf(options);
      if (options?.signal) return abortable(options, (rest) => this.acquire(rest));
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      const waiters = this.#waiters;
      if (waiters.waiting + waiters.woken === 0 && this.#admit(weight, scope)) return RESOLVED;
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

  /** @internal */
  onTimer(): void {
    this.#serveFirst();
  }

  /** @internal */
  describe(): string {
    return `RateLimiter(${this.#limit} per ${this.#perMs} ms)`;
  }

  /** @internal */
  [inspect.custom](): string {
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

  #fits(weight: number, clock: Clock): boolean {
    if (clock !== this.#clock) {
      // Each test has a virtual clock of its own, on which the earlier times mean nothing.
      this.#clock = clock;
      this.#recent = new Deque();
      this.#used = 0;
    }
    const now = clock.now();
    while ((this.#recent.peek()?.until ?? Infinity) <= now) this.#used -= this.#recent.shift().weight;
    return this.#used + weight <= this.#limit;
  }

  #admit(weight: number, scope: Scope): boolean {
    const { clock } = scope.scheduler;
    if (!this.#fits(weight, clock)) return false;
    this.#recent.push({ until: clock.now() + this.#perMs, weight });
    this.#used += weight;
    scope.noteTransfer(false);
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
