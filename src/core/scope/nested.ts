// The base of timeouts, groups and the like: a scope that is no task.
import type { CancelledError } from '../errors.js';
import { captureContext, currentScope, enter, promiseTracking } from './context.js';
import { finish } from './finish.js';
import { rootOf } from './root.js';
import { Scope, uncancelledTasks } from './scope.js';

/**
 * Calls `fn` and gives its outcome as a native promise, however it returns or throws. Unlike an async function it
 * passes on a wait's own promise, whose cancellation is never an unhandled rejection.
 */
export function attempt<A, T>(fn: (argument: A) => T | PromiseLike<T>, argument?: A): Promise<T> {
  try {
    return Promise.resolve(fn(argument as A));
  } catch (error) {
    return Promise.reject(error);
  }
}

/** A scope around one function, inside the current one. */
export abstract class NestedScope extends Scope {
  readonly #outerAtEntry: number;

  constructor(work: unknown) {
    const parent = currentScope();
    super(parent.scheduler, parent, work);
    this.owner = parent.owner;
    this.hangUp = parent.hangUp;
    if (!this.shielded) this.cancelledWith = parent.cancelledWith;
    this.inherit();
    // A cancellation that is still deferred has yet to arrive, so it counts as made after this scope began.
    this.#outerAtEntry = this.mustStop() ? -Infinity : this.outerRequests;
    parent.add(this);
  }

  /** Runs `fn` in this scope, ends the scope when `fn` has ended, and gives what the caller is to get. */
  run<A, T>(fn: (argument: A) => T | PromiseLike<T>, argument: A): Promise<T> {
    const outcome = enter(captureContext(), this, (work) => attempt(work, argument), fn);
    // `fn` may have returned a promise that others share. It is this scope that awaits it, and not the scope around.
    promiseTracking.awaiter = this;
    const ended = outcome.then(
      (result) => this.settle(false, result) as T,
      (error) => this.settle(true, error) as T,
    );
    promiseTracking.awaiter = undefined;
    return ended;
  }

  /** The function has ended. This returns or throws what the caller is to get. */
  protected settle(failed: boolean, outcome: unknown): unknown {
    const cancellation = finish(this, failed, outcome);
    if (cancellation === undefined) {
      if (failed) throw outcome;
      return outcome;
    }
    if (!this.owns()) throw cancellation;
    this.forgetCancellation(cancellation);
    return this.afterOwnCancellation(cancellation);
  }

  /** Whether a cancellation that ends this scope is its own. If a scope around has been cancelled too, it has further to go. */
  owns(): boolean {
    return this.requests > 0 && this.parent?.cancelledWith === undefined && this.outerRequests <= this.#outerAtEntry;
  }

  /** Returns or throws what the caller gets when this scope's own cancellation has ended it. */
  protected afterOwnCancellation(error: CancelledError): unknown {
    throw error;
  }

  override end(cancellation: CancelledError | undefined): void {
    super.end(cancellation);
    (this.parent as Scope).delete(this);
    const task = this.owner;
    if (this.requests === 0 || !uncancelledTasks.has(task)) return;
    // The task's `cancelling()` has just dropped. As with `uncancel`, it stops at zero, and at zero nothing is deferred.
    if (task.requests >= 0 && this.scheduler.deferred === 0) return;
    const remaining = task.innerRequests();
    if (remaining < 0) task.addRequests(-remaining);
    if (remaining <= 0) task.uncancel();
  }
}

class CleanUpScope extends NestedScope {
  readonly #release = rootOf(this).holdOpen();

  override get shielded(): boolean {
    return true;
  }

  override describe(): string {
    return 'clean-up';
  }

  /** Clean-up often throws again the cancellation that called for it. That must not cancel what it has started. */
  override verdict(): undefined {
    return undefined;
  }

  override end(): void {
    super.end(undefined);
    this.#release();
  }
}

/**
 * Runs clean-up that must finish. A cancellation from outside is deferred to the first operation after it.
 * Timeouts and groups opened inside work as usual.
 */
export function uncancellable<T>(fn: () => T | PromiseLike<T>): Promise<T> {
  return new CleanUpScope(fn).run(fn, undefined);
}
