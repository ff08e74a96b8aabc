import type { CancelledError } from '../../core/errors.js';
import type { TimerTarget } from '../../core/scheduler/timers.js';
import type { Scope } from '../../core/scope/scope.js';
import { type Source, Wait } from '../../core/wait/wait.js';
import type { KeepAlive } from '../connection/keep-alive.js';

/** How many milliseconds a call that is cancelled or out of time still waits for an answer that it needs. */
export const GRACE = 1000;
/** How many milliseconds a closing handle waits for each answer. After that its lease has to run out instead. */
export const CLOSE_TIMEOUT = 2000;

/** What makes one kind of call differ from another. */
export interface CallRules<T> {
  /** The method, for the task tree. */
  readonly label: string;
  /** Whether it takes effect even if its caller is cancelled, as the methods do that `Queue` has synchronous. */
  readonly committed?: boolean;
  /** Whether its result is the caller's to see even if cancelled meanwhile, because something was stored. */
  readonly stores?: boolean;
  /** The error for a call that ran out of time. */
  timedOut?(call: RedisCall<T>): Error;
  /** The caller resumes with `result`. */
  receive?(result: T, scope: Scope): unknown;
  /** The caller was cancelled after `result` had arrived. */
  giveBack?(result: T): void;
}

/** Where a call waits for Redis to satisfy it. */
export interface CallList<T> {
  delete(call: RedisCall<T>): void;
}

/** What the calls of one handle share. */
export interface CallContext {
  readonly keepAlive: KeepAlive;
  readonly outage: Error | undefined;
}

/**
 * One call of a handle's method, from the caller's side. It differs from a waiter in a `WaitQueue` in that its outcome is
 * decided elsewhere: it cannot leave while its request is on the way, nor time out before Redis has been asked.
 */
export class RedisCall<T = void> implements Source<unknown, undefined>, TimerTarget {
  readonly outside = true;
  /** The list that it is in until it is over, and its neighbours there. */
  list: CallList<T> | undefined = undefined;
  previous: RedisCall<T> | undefined = undefined;
  next: RedisCall<T> | undefined = undefined;
  /** A get whose task holds items and waits for more without limit. Keeping a suspect from it could be a deadlock. */
  insists = false;
  /** A put's encoded item, until the call is over. */
  bytes: Buffer | undefined = undefined;
  /** Called as the caller resumes without an error. */
  onSuccess: (() => void) | undefined = undefined;
  /** A put's delay, in milliseconds. */
  delay = 0;
  /** How many items a get takes at most. */
  most = 1;
  /** Its item has been sent, and Redis has yet to say whether it was stored. */
  inDoubt = false;
  /** Redis has said that it must wait for an item, for room or for others. */
  refused = false;
  /** It ran out of time before Redis had said that it must wait. */
  unanswered = false;
  /** It has an outcome, or its caller has left and it need not be carried out. */
  over = false;
  readonly #rules: CallRules<T>;
  readonly #wait: Wait<unknown, undefined>;
  readonly #context: CallContext;
  /** It must not wait for an item, for room or for others. */
  #expired = false;
  #outcome: { result: T } | { error: unknown } | undefined;
  #cancellation: CancelledError | undefined;
  #inGrace = false;

  constructor(scope: Scope, rules: CallRules<T>, context: CallContext) {
    this.#rules = rules;
    this.#context = context;
    context.keepAlive.hold();
    this.#wait = new Wait(scope, this, undefined);
  }

  /** Begins the wait. With a `timeout` of `null` it waits only for Redis, however long that takes. */
  begin(timeout: number | null): Promise<unknown> {
    this.#expired = timeout === null || timeout <= 0;
    if (timeout === null) return this.#wait.begin();
    if (timeout <= 0) this.#beginGrace();
    else if (timeout !== Infinity) this.#setTimer(timeout);
    return this.#wait.begin();
  }

  resolve(result: T): void {
    this.#settle({ result });
  }

  reject(error: unknown): void {
    this.#settle({ error });
  }

  /** Redis has said that it must wait. */
  refuse(): void {
    this.refused = true;
    if (this.#expired) this.#timeOut();
  }

  /** Redis has said that its item was not stored. */
  clearDoubt(): void {
    this.inDoubt = false;
    if (this.#cancellation !== undefined && !this.#rules.committed) this.#giveUp();
    else if (this.refused && this.#expired) this.#timeOut();
  }

  onTimer(): void {
    this.#wait.timer = undefined;
    if (this.over) return;
    if (this.#inGrace) {
      this.unanswered = true;
      if (this.#cancellation === undefined) this.#timeOut();
      else this.#giveUp();
      return;
    }
    this.#expired = true;
    if (!this.inDoubt && (this.refused || this.#context.outage !== undefined)) this.#timeOut();
    else this.#beginGrace();
  }

  describe(): string {
    return this.#rules.label;
  }

  intercept(wait: Wait<unknown, undefined>, error: CancelledError): boolean {
    const { committed, stores } = this.#rules;
    const outcome = this.#outcome;
    if (outcome === undefined ? !committed && !this.inDoubt : !committed && !(stores && 'result' in outcome)) {
      wait.abort(error);
      return true;
    }
    // The scope keeps the request for the caller's next operation.
    this.#cancellation ??= error;
    if (outcome === undefined) this.#beginGrace();
    return false;
  }

  withdraw(): void {
    if (!this.#rules.committed) this.#leave();
  }

  abandon(): void {
    if (this.#outcome !== undefined && 'result' in this.#outcome) this.#rules.giveBack?.(this.#outcome.result);
    this.#context.keepAlive.release();
  }

  take({ scope }: Wait<unknown, undefined>): unknown {
    this.#context.keepAlive.release();
    const outcome = this.#outcome as { result: T } | { error: unknown };
    if ('error' in outcome) throw outcome.error;
    const { receive, stores } = this.#rules;
    this.onSuccess?.();
    if (stores || receive) scope.noteTransfer();
    return receive === undefined ? outcome.result : receive(outcome.result, scope);
  }

  #timeOut(): void {
    this.reject(this.#rules.timedOut?.(this));
  }

  #settle(outcome: { result: T } | { error: unknown }): void {
    if (this.over) return;
    this.#outcome = outcome;
    this.#leave();
    this.#wait.wake();
  }

  #leave(): void {
    this.over = true;
    this.bytes = undefined;
    this.list?.delete(this);
  }

  /** Throws the cancellation that was kept. */
  #giveUp(): void {
    const wait = this.#wait;
    if (!wait.waiting) return;
    if (wait.scope.pending() === this.#cancellation) wait.scope.markDelivered();
    wait.abort(this.#cancellation as CancelledError);
  }

  #beginGrace(): void {
    if (this.#inGrace) return;
    this.#inGrace = true;
    this.#setTimer(GRACE);
  }

  /** The wait clears its timer when it ends. */
  #setTimer(ms: number): void {
    const wait = this.#wait;
    const { scheduler } = wait.scope;
    if (wait.timer !== undefined) scheduler.clearTimer(wait.timer);
    wait.timer = scheduler.setTimer(scheduler.clock.now() + ms, this);
  }
}
