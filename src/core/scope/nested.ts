// The base of timeouts, groups and the like: a scope that is no task.
import type { CancelledError } from '../errors.js';
import { captureContext, currentScope, enter } from './context.js';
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
export class NestedScope extends Scope {
  /** Whether a time limit or a signal may cancel it. */
  limited = false;
  readonly #label: string | { describe(): string };
  readonly #shielded: boolean;
  readonly #outerAtEntry: number;

  constructor(label: string | { describe(): string }, work: unknown, shielded = false) {
    const parent = currentScope();
    super(parent.scheduler, parent, work);
    this.#label = label;
    this.#shielded = shielded;
    this.owner = parent.owner;
    if (!shielded) {
      this.cancelledWith = parent.cancelledWith;
      this.interruptible = parent.interruptible;
    }
    // A request that is still kept is yet to arrive, so it counts as made after this scope began.
    this.#outerAtEntry = this.mustStop() ? -Infinity : this.outerRequests();
    parent.add(this);
  }

  override get shielded(): boolean {
    return this.#shielded;
  }

  override describe(): string {
    return typeof this.#label === 'string' ? this.#label : this.#label.describe();
  }

  /** Runs `fn` inside. The caller must `end` the scope once the promise has settled. */
  run<A, T>(fn: (argument: A) => T | PromiseLike<T>, argument: A): Promise<T> {
    return enter(captureContext(), this, (work) => attempt(work, argument), fn);
  }

  /** Stops `error`, which has come out of this ended scope, if it is this scope's alone. Says whether it did. */
  absorb(error: CancelledError): boolean {
    const own =
      this.requests > 0 && this.parent?.cancelledWith === undefined && this.outerRequests() <= this.#outerAtEntry;
    if (own) this.owner.forgetCancellation(error);
    return own;
  }

  override end(cancellation: CancelledError | undefined): void {
    super.end(cancellation);
    (this.parent as Scope).delete(this);
    const task = this.owner;
    if (this.requests === 0 || !uncancelledTasks.has(task)) return;
    // The task's `cancelling()` has just dropped. As with `uncancel`, it stops at zero, and zero leaves no request.
    if (task.requests >= 0 && this.scheduler.kept === 0) return;
    const remaining = task.innerRequests();
    if (remaining < 0) task.requests -= remaining;
    if (remaining <= 0) task.uncancel();
  }
}

/**
 * Runs clean-up that must finish. A cancellation from outside is kept for the first operation after it.
 * Timeouts and groups opened inside work as usual.
 */
export function uncancellable<T>(fn: () => T | PromiseLike<T>): Promise<T> {
  const scope = new NestedScope('clean-up', fn, true);
  const release = rootOf(scope).holdOpen();
  return scope.run(fn, undefined).finally(() => {
    scope.end(undefined);
    release();
  });
}
