import type { ServerResponse } from 'node:http';
import type { Scheduler } from '../../core/scheduler/scheduler.js';
import type { Timer } from '../../core/scheduler/timers.js';
import type { Scope } from '../../core/scope/scope.js';
import { hasEnded } from '../server/versions.js';

/** The time limits of a request, in milliseconds. `Infinity` is no limit. */
export interface TimeLimits {
  /** For the response to begin. */
  readonly deadline: number;
  /** Between two writes, once it has begun. */
  readonly idle: number;
  /** For the response to end. */
  readonly total: number;
}

/** Watches the three time limits of one response with one timer, which a write does not have to move. */
export class RequestLimits {
  readonly #response: ServerResponse;
  readonly #limits: TimeLimits;
  readonly #scheduler: Scheduler;
  readonly #scope: Scope;
  readonly #onLimit: (reason: string) => void;
  readonly #start: number;
  #lastWrite: number | undefined = undefined;
  #timer: Timer | undefined = undefined;
  #cleared = false;

  /** @param onLimit is told which limit has passed, as a sentence */
  constructor(response: ServerResponse, limits: TimeLimits, scope: Scope, onLimit: (reason: string) => void) {
    const { scheduler } = scope;
    scope.expiresAt = this;
    this.#response = response;
    this.#limits = limits;
    this.#scheduler = scheduler;
    this.#scope = scope;
    this.#onLimit = onLimit;
    this.#start = scheduler.clock.now();
    if (limits.idle < Infinity) afterCalls(response, ['writeHead', 'write'], () => this.#onWrite());
    this.#setTimer();
  }

  /** Whether some limit is sure to end the request, if nothing else does. */
  get bounded(): boolean {
    return this.#next()[0] < Infinity;
  }

  /** For `remainingTime`. `idle` is no budget to pass on, since each write moves it. */
  valueOf(): number {
    const { deadline, total } = this.#limits;
    return this.#start + (this.#response.headersSent ? total : Math.min(deadline, total));
  }

  describe(): string {
    return `the deadline of ${this.#scope.describe()}`;
  }

  onTimer(): void {
    this.#timer = undefined;
    const [due, reason] = this.#next();
    if (due <= this.#scheduler.clock.now()) this.#onLimit(reason);
    else this.#setTimer();
  }

  /** The request is over. */
  clear(): void {
    this.#cleared = true;
    this.#scope.expiresAt = undefined;
    this.#clearTimer();
  }

  #clearTimer(): void {
    if (this.#timer !== undefined) this.#scheduler.clearTimer(this.#timer);
    this.#timer = undefined;
  }

  #onWrite(): void {
    const first = this.#lastWrite === undefined;
    this.#lastWrite = this.#scheduler.clock.now();
    // The silence may run out before the deadline would have.
    if (first && !this.#cleared) this.#setTimer();
  }

  #setTimer(): void {
    this.#clearTimer();
    const [due] = this.#next();
    if (due < Infinity) this.#timer = this.#scheduler.setTimer(due, this);
  }

  /** When the next limit passes if nothing more is written, and which that is. */
  #next(): [due: number, reason: string] {
    const { deadline, idle, total } = this.#limits;
    if (hasEnded(this.#response)) return [Infinity, ''];
    const begun = this.#response.headersSent || this.#lastWrite !== undefined;
    const silence = begun ? (this.#lastWrite ?? this.#start) + idle : this.#start + deadline;
    if (this.#start + total < silence) return [this.#start + total, 'The total time of the request has passed'];
    return [silence, begun ? 'The response has been idle for too long' : 'The deadline of the request has passed'];
  }
}

/** Calls `listener` after each call of these methods of `response`. Node has no event for them. */
export function afterCalls(response: ServerResponse, names: readonly string[], listener: () => void): void {
  for (const name of names) {
    const method = Reflect.get(response, name) as (...args: unknown[]) => unknown;
    Reflect.set(response, name, function (this: unknown, ...args: unknown[]) {
      const result = method.apply(this, args);
      listener();
      return result;
    });
  }
}
