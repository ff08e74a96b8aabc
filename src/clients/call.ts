import type { CancelledError } from '../core/errors.js';
import { noteGivenToClient } from '../core/scope/causes.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { WindDown } from '../tasks/wind-down.js';

/**
 * One call of a client, as a wait. A cancellation asks the call to stop, and the wait lasts until the call has ended.
 * So the caller learns what really happened: a statement that was too quick to be cancelled gives its result.
 */
export abstract class Call<T> extends WindDown<T> {
  readonly outside = true;
  readonly remote = true;
  protected readonly scope: Scope;
  #asked = false;
  #failed = false;
  #outcome: unknown = undefined;

  constructor(scope: Scope = currentScope()) {
    super(scope);
    this.scope = scope;
  }

  /** The cancellation that has asked it to stop, if any has. */
  get cancelledBy(): CancelledError | undefined {
    return this.cancellation;
  }

  get settled(): boolean {
    return this.decided;
  }

  /** Called once, at the first cancellation that arrives before the call has ended. */
  protected abstract onCancel(error: CancelledError): void;

  succeed(value: T): void {
    this.#settle(false, value);
  }

  fail(error: unknown): void {
    this.#settle(true, error);
  }

  protected stop(error: CancelledError): void {
    if (this.decided || this.#asked) return;
    this.#asked = true;
    // A library on top of the client, such as Drizzle, wraps the cancellation in an error of its own.
    noteGivenToClient(error);
    this.onCancel(error);
  }

  protected outcome(): T {
    if (this.#failed) throw this.#outcome;
    // The call has happened, so a function that returns this result must not count as cancelled.
    this.scope.noteTransfer();
    return this.#outcome as T;
  }

  #settle(failed: boolean, outcome: unknown): void {
    if (this.decided) return;
    this.decided = true;
    this.#failed = failed;
    this.#outcome = outcome;
    this.finish();
  }
}
