// The scope behind deadline and interruptible, which decides their outcome.
import { type CancelledError, TimeoutError } from '../../core/errors.js';
import { currentDrain } from '../../core/scheduler/drain.js';
import type { Timer } from '../../core/scheduler/timers.js';
import { asCancellation, cancellation } from '../../core/scope/cancellation.js';
import { detached } from '../../core/scope/context.js';
import { discardResult, forgetLeftBehind, noteLeftBehind } from '../../core/scope/left-behind.js';
import { NestedScope } from '../../core/scope/nested.js';
import type { Interruptible, Scope } from '../../core/scope/scope.js';
import { waitsUnder } from '../../core/task/task.js';
import { rejectWithCallerFrames } from '../../util/caller-frames.js';
import { toArray } from '../../util/linked-list.js';
import { afterReadyWork } from './ready-work.js';

/** What an interruptible's function has begun that is not one of its waits: an HTTP request, or a child task. */
export interface Dependent {
  /** What it is waiting for. */
  awaited(): string[];
  /** The interruptible was cancelled. */
  interrupt?(error: CancelledError): void;
  /** The interruptible has ended by cancellation, and waits no longer. */
  abandon?(error: CancelledError): void;
}

export interface InterruptSettings<T> {
  /** The time limit, for a `deadline`. */
  readonly ms: number | undefined;
  readonly grace: number;
  readonly onLate: ((result: T) => unknown) | undefined;
}

/** A `TimeoutError` names this many of the things that were awaited. */
const MOST_NAMED = 5;

/** An arrow function without parameters has no way to see its arguments. */
const BLIND = /^(?:async\s*)?\(\s*\)\s*=>/;

/** A scope that, once cancelled, ends in a bounded time whatever its function does. */
export class InterruptibleScope<T = unknown> extends NestedScope implements Interruptible {
  lastTake = 0;
  /** The first cancellation that reached it. */
  cancellation: CancelledError | undefined = undefined;
  /** How many requests were begun after that. */
  refused = 0;
  /** The error of its own deadline, once that has ended it. */
  timeoutError: TimeoutError | undefined = undefined;
  readonly #outer = interruptibleOf(this.parent as Scope);
  readonly #settings: InterruptSettings<T>;
  #dependents: Set<Dependent> | undefined = undefined;
  #controller: AbortController | undefined = undefined;
  /** For the deadline, and once cancelled for the grace. */
  #timer: Timer | undefined = undefined;
  #outerCancellation: CancelledError | undefined = undefined;
  #awaited = '';
  #resolve!: (outcome: T | PromiseLike<T>) => void;

  constructor(work: unknown, settings: InterruptSettings<T>) {
    super('interruptible', work);
    this.interruptible = this;
    this.#settings = settings;
    const { scheduler } = this;
    const { ms = Infinity } = settings;
    this.limited = ms < Infinity;
    if (ms <= 0) this.#timer = scheduler.setTimerSoon(this);
    else if (ms < Infinity) this.#timer = scheduler.setTimer(scheduler.clock.now() + ms, this);
  }

  start(fn: (signal: AbortSignal) => T | PromiseLike<T>): Promise<T> {
    // Before Node 24, a signal costs as much as all the rest of a deadline.
    if (fn.length > 0 || !BLIND.test(Function.prototype.toString.call(fn))) this.#controller = new AbortController();
    return new Promise((resolve) => {
      this.#resolve = resolve;
      this.run(fn, this.#controller?.signal as AbortSignal).then(
        (result) => this.#onReturn(result),
        (error) => this.#onThrow(error),
      );
    });
  }

  /** This interruptible, or one around it, if it has been cancelled. */
  nearestCancelled(): InterruptibleScope | undefined {
    return this.cancellation === undefined ? this.#outer?.nearestCancelled() : (this as InterruptibleScope);
  }

  /** The interruptible that answers for this one's dependents. One that ends without a cancellation hands them outward. */
  responsible(): InterruptibleScope | undefined {
    return this.ended && this.cancellation === undefined ? this.#outer?.responsible() : (this as InterruptibleScope);
  }

  /** A dependent must delete itself when it ends, or it is handed outward and stays for as long as a server runs. */
  addDependent(dependent: Dependent): void {
    this.#dependents ??= new Set();
    this.#dependents.add(dependent);
  }

  deleteDependent(dependent: Dependent): void {
    const responsible = this.responsible();
    if (responsible !== undefined) responsible.#dependents?.delete(dependent);
  }

  override describe(): string {
    const { ms } = this.#settings;
    return ms === undefined ? 'interruptible' : `deadline(${ms})`;
  }

  /** It needs no warning, since it will not wait for that promise for ever. */
  override awaitsForeignPromise(): boolean {
    return false;
  }

  override interrupt(error: CancelledError): boolean {
    // A scope around it may end by the cancellation that it has already passed on.
    if (error === this.#outerCancellation) return true;
    this.#outerCancellation ??= error;
    this.#stop(error);
    return true;
  }

  override discard(): void {
    super.discard();
    this.#clearTimer();
  }

  onTimer(): void {
    this.#timer = undefined;
    if (this.cancellation !== undefined) {
      afterReadyWork(this, 0);
      return;
    }
    const awaited = [...new Set(awaitedUnder(this))];
    if (awaited.length > MOST_NAMED) awaited.splice(MOST_NAMED, Infinity, `${awaited.length - MOST_NAMED} more`);
    this.#awaited = awaited.join(', ') || 'a foreign promise';
    this.requests++;
    this.#stop(cancellation(this, undefined, this));
  }

  /** Ends the call, although its function has not ended. */
  giveUp(): void {
    noteLeftBehind(this);
    this.#endCancelled();
  }

  awaitedDependents(): string[] {
    return [...(this.#dependents ?? [])].flatMap((dependent) => dependent.awaited());
  }

  #stop(error: CancelledError): void {
    this.deliver(error);
    if (this.cancellation !== undefined) return;
    this.cancellation = error;
    this.#clearTimer();
    const { grace } = this.#settings;
    if (grace <= 0) afterReadyWork(this);
    else if (grace < Infinity) this.#timer = this.scheduler.setTimer(this.scheduler.clock.now() + grace, this);
    this.#controller?.abort(error);
    for (const dependent of this.#dependents ?? []) dependent.interrupt?.(error);
  }

  #onReturn(result: T): void {
    if (this.cancellation === undefined || (!this.ended && this.#resultStands())) {
      this.#endWith(undefined);
      this.#resolve(result);
      return;
    }
    if (this.ended) forgetLeftBehind(this);
    else this.#endCancelled();
    detached(() => discardResult(this, result, this.#settings.onLate));
  }

  #onThrow(error: unknown): void {
    if (this.ended) {
      forgetLeftBehind(this);
    } else if (this.cancellation !== undefined) {
      this.#endCancelled();
    } else {
      this.#endWith(asCancellation(error));
      this.#resolve(Promise.reject(error));
    }
  }

  /** Whether the function was returning from an operation that had just happened, whose data would be lost. */
  #resultStands(): boolean {
    return this.transferredJustNow() && (this.keepsRequest || this.lastTake === currentDrain());
  }

  /** Ends with the function's own outcome. */
  #endWith(cancelled: CancelledError | undefined): void {
    this.#clearTimer();
    this.cancellation = undefined;
    this.end(cancelled);
    if (this.#outerCancellation !== undefined) this.renew(this.#outerCancellation, false);
    const outer = this.#outer?.responsible();
    if (outer !== undefined) {
      outer.lastTake = Math.max(outer.lastTake, this.lastTake);
      for (const dependent of this.#dependents ?? []) outer.addDependent(dependent);
    }
    this.#dependents = undefined;
  }

  #endCancelled(): void {
    const error = this.cancellation as CancelledError;
    this.#clearTimer();
    this.end(error);
    for (const dependent of this.#dependents ?? []) dependent.abandon?.(error);
    this.#dependents = undefined;
    const outer = this.#outerCancellation;
    if (outer !== undefined) {
      this.owner.noteCancellation(outer);
      this.#resolve(Promise.reject(outer));
      return;
    }
    this.owner.forgetCancellation(error);
    const message = `Timed out after ${this.#settings.ms} ms, waiting for ${this.#awaited}`;
    this.timeoutError = new TimeoutError(message, { cause: error });
    this.#resolve(rejectWithCallerFrames(this.timeoutError));
  }

  #clearTimer(): void {
    if (this.#timer !== undefined) this.scheduler.clearTimer(this.#timer);
    this.#timer = undefined;
  }
}

/** The interruptible that answers for what is begun in `scope`. */
export function interruptibleOf(scope: Scope): InterruptibleScope | undefined {
  return (scope.interruptible as InterruptibleScope | undefined)?.responsible();
}

/** The library waits and the requests under `scope`, in words. */
export function awaitedUnder(scope: Scope): string[] {
  const dependents = (one: Scope): string[] => [
    ...(one instanceof InterruptibleScope ? one.awaitedDependents() : []),
    ...toArray(one).flatMap((member) => (member instanceof NestedScope ? dependents(member) : [])),
  ];
  return [...dependents(scope), ...waitsUnder(scope).map((wait) => wait.source.describe(wait))];
}
