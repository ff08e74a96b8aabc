// The scope behind deadline and interruptible.
import { type CancelledError, TimeoutError } from '../../core/errors.js';
import type { Timer } from '../../core/scheduler/timers.js';
import { cancellation } from '../../core/scope/cancellation.js';
import { type Context, captureContext } from '../../core/scope/context.js';
import { abandon, finish } from '../../core/scope/finish.js';
import { NestedScope } from '../../core/scope/nested.js';
import { type HangUpPolicy, scopesWithin } from '../../core/scope/scope.js';
import type { TaskScope } from '../../core/task/task.js';
import { rejectWithCallerFrames } from '../../util/caller-frames.js';
import { describeAwaited, publishExpiry } from '../time-limits.js';
import { hookUsers } from './hooks.js';
import { Interruption } from './interruption.js';
import { afterReadyWork } from './ready-work.js';

export interface InterruptSettings<T> {
  readonly grace?: number | undefined;
  readonly onLate?: ((result: T) => unknown) | undefined;
  readonly hangUp?: HangUpPolicy | undefined;
}

/** A scope that, once cancelled, ends in a bounded time whatever its function does. */
export class InterruptibleScope<T = unknown> extends NestedScope {
  /** The error of its own deadline, once that has ended it. */
  timeoutError: TimeoutError | undefined = undefined;
  /** The time limit, for a `deadline`. */
  readonly #ms: number | undefined;
  readonly #settings: InterruptSettings<T> | undefined;
  /** The first cancellation that reached it, and the first that came from a scope around it. */
  #cancellation: CancelledError | undefined = undefined;
  #outerCancellation: CancelledError | undefined = undefined;
  /** The signal's listeners are the caller's code, and run in the caller's context. */
  #abort: { controller: AbortController; context: Context } | undefined = undefined;
  /** For the deadline, and once cancelled for the grace. */
  #timer: Timer | undefined = undefined;
  #awaited = '';
  #resolve: ((outcome: T | PromiseLike<T>) => void) | undefined = undefined;

  constructor(work: unknown, ms: number | undefined, settings: InterruptSettings<T> | undefined) {
    super(work);
    this.#ms = ms;
    this.#settings = settings;
    this.hangUp = settings?.hangUp ?? this.hangUp;
    if (this.hangUp !== false) hookUsers().add();
    if (ms === undefined || ms === Infinity) return;
    const { scheduler } = this;
    const when = scheduler.clock.now() + ms;
    this.expiresAt = when;
    this.#timer = ms <= 0 ? scheduler.setTimerSoon(this) : scheduler.setTimer(when, this);
  }

  override get bounded(): boolean {
    return true;
  }

  /** Runs `fn`. Unlike the promise of `run`, the one that this gives need not wait for `fn` to end. */
  start(fn: (signal: AbortSignal) => T | PromiseLike<T>, withSignal: boolean): Promise<T> {
    if (withSignal) this.#abort = { controller: new AbortController(), context: captureContext() };
    return new Promise((resolve) => {
      this.#resolve = resolve;
      this.run(fn, this.#abort?.controller.signal as AbortSignal);
    });
  }

  override describe(): string {
    return this.#ms === undefined ? 'interruptible' : `deadline(${this.#ms})`;
  }

  /**
   * The deadline has passed, or later on the grace has. At the deadline, the `Interruption` collects the HTTP requests under
   * this scope, `cancel` makes its waits throw, and `#stop` sees to it that the call ends.
   */
  onTimer(): void {
    this.#timer = undefined;
    if (this.scheduler.closed) return;
    if (this.#cancellation !== undefined) {
      afterReadyWork(this, 0);
      return;
    }
    this.#awaited = describeAwaited(this);
    publishExpiry(this, this.#ms as number);
    const error = cancellation(this, undefined, this);
    new Interruption(this, error);
    this.cancel(error);
    this.#stop(error);
  }

  override beforeInterrupt(error: CancelledError): boolean {
    // The same error comes a second time when the outer scope ends by it. This scope has already dealt with that error.
    if (error === this.#outerCancellation) return false;
    this.#outerCancellation ??= error;
    this.scheduler.tracer?.onCancel(this.owner, this);
    if (this.interruption === undefined) new Interruption(this, error);
    return true;
  }

  override afterInterrupt(error: CancelledError, delivered: boolean): boolean {
    if (!delivered) this.defer({ error, needsRealWait: false, copy: false });
    this.#stop(error);
    return true;
  }

  /** Ends the call, although its function has not ended. */
  giveUp(): void {
    abandon(this, this.#cancellation as CancelledError);
    this.#reject();
  }

  /**
   * Once it is cancelled, only one outcome gets through: the result of an operation that has just happened, whose data
   * would otherwise be lost. If the function has caught the cancellation, a `put` or the like is not enough: the result
   * gets through only if the function has just taken an item.
   */
  override verdict(failed: boolean, outcome: unknown): CancelledError | undefined {
    if (this.#cancellation === undefined) return super.verdict(failed, outcome);
    const happened = this.deferred === undefined ? this.transfer?.tookJustNow : this.transfer?.justNow;
    return !failed && happened ? undefined : this.#cancellation;
  }

  override end(cancelled: CancelledError | undefined): void {
    this.#clearTimer();
    this.#abort = undefined;
    if (this.hangUp !== false) hookUsers().remove();
    if (cancelled === undefined || this.#cancellation === undefined) {
      this.#cancellation = undefined;
      super.end(cancelled);
      if (this.#outerCancellation !== undefined) this.renew(this.#outerCancellation, false);
      return;
    }
    // Its child tasks are not waited for either. An interruptible further in will see to its own.
    const inner = scopesWithin(this, (scope) => !scope.shielded && !scope.bounded);
    super.end(cancelled);
    for (const scope of inner) if (scope.kind === 'task') (scope as TaskScope).leaveBehind(cancelled);
  }

  protected override settle(failed: boolean, outcome: unknown): void {
    const late = this.ended;
    const cancelled = finish(this, failed, outcome, this.#settings?.onLate);
    if (late) return;
    if (this.#cancellation !== undefined) this.#reject();
    else this.#answer(failed ? Promise.reject(cancelled ?? outcome) : (outcome as T));
  }

  /**
   * Aborts the signal and hangs up the requests. The call then ends in `settle` if the function ends first, and otherwise in
   * `giveUp`: after the grace, and once all that is ready to run has run.
   */
  #stop(error: CancelledError): void {
    if (this.#cancellation !== undefined) return;
    this.#cancellation = error;
    this.#clearTimer();
    const grace = this.#settings?.grace ?? 0;
    if (grace <= 0) afterReadyWork(this);
    else if (grace < Infinity) this.#timer = this.scheduler.setTimer(this.scheduler.clock.now() + grace, this);
    const abort = this.#abort;
    abort?.context.runInAsyncScope(() => abort.controller.abort(error));
    if (this.interruption?.scope === this) (this.interruption as Interruption).review();
  }

  #reject(): void {
    const outer = this.#outerCancellation;
    if (outer !== undefined) {
      (this.parent as NestedScope).noteCancellation(outer);
      this.#answer(Promise.reject(outer));
      return;
    }
    const cause = this.#cancellation as CancelledError;
    this.forgetCancellation(cause);
    this.timeoutError = new TimeoutError(`Timed out after ${this.#ms} ms, waiting for ${this.#awaited}`, { cause });
    this.#answer(rejectWithCallerFrames(this.timeoutError));
  }

  #answer(outcome: T | PromiseLike<T>): void {
    this.#resolve?.(outcome);
    // The promise remembers the scope in which it was made, and a poller would build an endless chain of them.
    this.#resolve = undefined;
  }

  #clearTimer(): void {
    if (this.#timer !== undefined) this.scheduler.clearTimer(this.#timer);
    this.#timer = undefined;
  }
}
