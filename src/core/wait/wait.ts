import { rejectWithCallerFrames, withCallerFrames } from '../../util/caller-frames.js';
import { CancelledError } from '../errors.js';
import type { Entry } from '../scheduler/scheduler.js';
import type { Timer, TimerTarget } from '../scheduler/timers.js';
import { recordSite } from '../scope/call-sites.js';
import { captureContext, enter, promiseTracking } from '../scope/context.js';
import type { Member, Scope, WaitMember } from '../scope/scope.js';
import { noteStraggler, pace } from './stragglers.js';

/** Returned by {@link Source.take} when someone else got there first, and the wait goes on. */
export const AGAIN: unique symbol = Symbol('again');

/**
 * What a wait waits for. Waking a wait only puts it on the ready list. Nothing changes hands until `take`,
 * which runs just as the waiter resumes, so a cancellation in between loses nothing.
 */
export interface Source<T, D> {
  /** Whether the wake-up comes from outside the process's own tasks: a socket, a child, a thread. */
  readonly outside?: boolean | undefined;
  /** Whether a cancellation depends on the user's foreign promise to settle. */
  readonly foreign?: boolean | undefined;
  /** Whether it is a call to another service, which the error of a `timeout` then names. */
  readonly remote?: boolean | undefined;
  /** Woken waits with the same orderGroup resume in order, even under `explore`. */
  readonly orderGroup?: unknown;
  /** What the waiter waits for, such as "Queue.get". */
  describe(wait: Wait<T, D>): string;
  /** The waiter resumes: gives its result, or throws its error. */
  take(wait: Wait<T, D>): T | typeof AGAIN;
  /** The wait was cancelled or ran out of time before it was woken. */
  withdraw?(wait: Wait<T, D>): void;
  /** The waiter resumes with a cancellation or a timeout. If it had been `woken`, the source must wake another waiter. */
  abandon?(wait: Wait<T, D>, woken: boolean): void;
  /** The error for a wait whose timer ran out. Without this method, the timer wakes the wait. */
  timedOut?(wait: Wait<T, D>): Error;
  /** Replaces the usual response to a cancellation, which is `wait.abort`. False defers the cancellation. */
  intercept?(wait: Wait<T, D>, error: CancelledError): boolean;
}

/** The result of an iterator that has no more to give. */
export const END: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/** Withdraws a wait from its source as a cancellation does, but the waiter gets {@link END}. */
const ITERATION_ENDED = /* @__PURE__ */ new CancelledError('The iteration has ended');

const WAITING = 0;
const WOKEN = 1;
const WITHDRAWN = 2;
const OVER = 3;

// One executor serves every promise, which saves a closure for each wait.
let lastResolve: ((value: never) => void) | undefined;
function expose(resolve: (value: never) => void): void {
  lastResolve = resolve;
}

function ignore(): void {}

/** The one way in which code waits on the loop: a promise that belongs to a scope and is settled by the ready list. */
export class Wait<T = unknown, D = unknown> implements WaitMember, Entry, TimerTarget {
  /** Told of each wait that begins, while an iterator's `next` runs. */
  static observer: { onWait(wait: Wait): void } | undefined = undefined;

  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  /** Its neighbours in a `WaitQueue`. */
  ahead: Waiter | undefined = undefined;
  behind: Waiter | undefined = undefined;
  scope: Scope;
  readonly source: Source<T, D>;
  /** For the source's own use. */
  data: D;
  timer: Timer | undefined = undefined;
  #state = WAITING;
  #cancellation: CancelledError | undefined = undefined;
  readonly #promise = new Promise<T>(expose);
  /** Errors go this way too, as a thenable. Keeping the promise's `reject` would cost every waiter 64 bytes. */
  #resolve = lastResolve as (value: T) => void;

  constructor(scope: Scope, source: Source<T, D>, data: D) {
    lastResolve = undefined;
    this.scope = scope;
    this.source = source;
    this.data = data;
  }

  get kind(): 'wait' {
    return 'wait';
  }

  /** True until it is woken, cancelled or out of time. */
  get waiting(): boolean {
    return this.#state === WAITING;
  }

  /** The cancellation that it has accepted, if any. */
  get cancellation(): CancelledError | undefined {
    return this.#cancellation === ITERATION_ENDED ? undefined : this.#cancellation;
  }

  get over(): boolean {
    return this.#state === OVER;
  }

  /** Sets the wait's timer. Call it before `begin`. */
  limit(ms: number): void {
    const { scheduler } = this.scope;
    this.timer = scheduler.setTimer(scheduler.clock.now() + ms, this);
  }

  /** Joins the scope and ends the step. Call it once the source knows of the wait. */
  begin(): Promise<T> {
    const { scope } = this;
    const { scheduler } = scope;
    scope.add(this);
    scope.transfer?.forgetItems();
    if (this.source.outside) scheduler.externalWaits.begin();
    if (scheduler.debug) recordSite(this);
    scheduler.tracer?.onWaitStart(this);
    const pending = scope.pending();
    if (pending !== undefined) {
      if (scope.cancelledWith !== undefined) noteStraggler(this, pending);
      if (this.interrupt(pending)) scope.markDelivered();
    }
    Wait.observer?.onWait(this as Wait);
    scheduler.endStep(scope.owner);
    scope.since = scheduler.recently;
    scheduler.onWait?.(scope.owner);
    return this.#promise;
  }

  wake(): void {
    if (this.#state !== WAITING) return;
    this.#state = WOKEN;
    this.scope.scheduler.enqueue(this);
  }

  interrupt(error: CancelledError): boolean {
    if (this.#cancellation === ITERATION_ENDED || this.#state === OVER) return false;
    if (this.source.intercept !== undefined) return this.source.intercept(this, error);
    this.abort(error);
    return true;
  }

  /** Makes the waiter resume now with `error`, even if it has been woken. */
  abort(error: CancelledError): void {
    this.overrule(error);
    this.#withdraw();
  }

  /** Makes the waiter resume with `error`, but no sooner than it would have. */
  overrule(error: CancelledError): void {
    this.#cancellation ??= error;
  }

  /** Makes the waiter resume with {@link END}, having taken nothing. */
  endIteration(): void {
    this.interrupt(ITERATION_ENDED);
  }

  uncancel(): void {
    if (this.#state !== WITHDRAWN && this.#cancellation !== ITERATION_ENDED) this.#cancellation = undefined;
  }

  onTimer(): void {
    this.timer = undefined;
    if (this.source.timedOut === undefined) this.wake();
    else if (this.#state === WAITING) this.#withdraw();
    // A woken waiter gets its chance first. Should it have to wait again, this timer ends that.
    else if (this.#state === WOKEN) this.limit(0);
  }

  run(): void {
    this.scope.beforeResume?.(this);
    const { source } = this;
    const cancellation = this.#cancellation;
    if (cancellation !== undefined || this.#state === WITHDRAWN) {
      source.abandon?.(this, this.#state === WOKEN);
      if (cancellation === ITERATION_ENDED) this.#succeed(END as T);
      else this.#fail(cancellation ?? source.timedOut?.(this));
      return;
    }
    let value: T | typeof AGAIN;
    try {
      value = source.take(this);
    } catch (error) {
      this.#fail(error);
      return;
    }
    if (value === AGAIN) this.#state = WAITING;
    else this.#succeed(value);
  }

  /**
   * Gives a stack of the async functions that await it. V8 shows those only to a reaction whose promise leads to
   * them, so the waiter's promise is made to follow one, which in turn follows a new promise of the wait.
   */
  traceAwaiters(): Promise<string> {
    const resolveWaiter = this.#resolve;
    const outcome = new Promise<T>(expose);
    this.#resolve = lastResolve as (value: T) => void;
    lastResolve = undefined;
    return new Promise((resolve) =>
      resolveWaiter(
        withCallerFrames((frames) => {
          resolve(frames.join(''));
          return outcome;
        }) as T,
      ),
    );
  }

  moveTo(scope: Scope): void {
    this.scope.delete(this);
    this.scope = scope;
    scope.add(this);
  }

  awaitsForeignPromise(): boolean {
    return this.source.foreign === true;
  }

  discard(): void {
    if (this.#state === OVER) return;
    this.#withdraw();
    this.source.abandon?.(this, this.#state === WOKEN);
    this.#leave();
  }

  describe(): string {
    return this.scope.owner.describe();
  }

  #withdraw(): void {
    if (this.#state !== WAITING) return;
    this.#state = WITHDRAWN;
    this.scope.scheduler.enqueue(this);
    this.source.withdraw?.(this);
  }

  #succeed(value: T): void {
    this.#resume();
    // A promise unwraps a future by calling its `then`, which has to happen in the waiter's scope.
    if (typeof value === 'object' && value !== null && 'then' in value) {
      enter(captureContext(), this.scope, this.#resolve, value);
    } else {
      this.#resolve(value);
    }
  }

  #fail(error: unknown): void {
    const { scope } = this;
    this.#state = OVER;
    if (!(error instanceof CancelledError)) {
      this.#resume();
      this.#resolve(rejectWithCallerFrames(error) as T);
    } else if (scope.cancelledWith === undefined) {
      this.#resume();
      scope.noteCancellation(error);
      this.#throw(error);
    } else {
      pace(this, scope.cancelledWith, (paused) => {
        // After a pause this is no entry of the ready list, and the loop may even have closed.
        if (paused) this.#leave();
        else this.#resume();
        this.#throw(error);
      });
    }
  }

  #throw(error: CancelledError): void {
    // This spares the host the tracking of a rejection that would be hidden anyway.
    // It runs in the context of whoever woke the loop, who must not be taken for an awaiter.
    promiseTracking.awaiter = this.scope;
    this.#promise.catch(ignore);
    promiseTracking.awaiter = undefined;
    // biome-ignore lint/suspicious/noThenProperty: see `#resolve`
    this.#resolve({ then: (_: unknown, reject: (error: unknown) => void) => reject(error) } as T);
  }

  #resume(): void {
    const { scope } = this;
    this.#leave();
    scope.since = scope.scheduler.recently;
    scope.scheduler.beginStep(scope.owner);
  }

  #leave(): void {
    const { scope } = this;
    scope.delete(this);
    this.#state = OVER;
    scope.scheduler.tracer?.onWaitEnd(this);
    if (this.source.outside) scope.scheduler.externalWaits.end();
    if (this.timer !== undefined) scope.scheduler.clearTimer(this.timer);
  }
}

/** A place in a `WaitQueue`. */
export interface Waiter {
  ahead: Waiter | undefined;
  behind: Waiter | undefined;
  readonly waiting: boolean;
  wake(): void;
}

const NOTHING: Source<never, undefined> = {
  describe: () => 'its cancellation',
  take: () => undefined as never,
};

/**
 * Throws the cancellation that is pending for `scope`. It goes through the ready list like any other,
 * so that code which swallows it in a loop cannot freeze the process.
 */
export function stop(scope: Scope): Promise<never> {
  return new Wait(scope, NOTHING, undefined).begin();
}
