// What race, any and withSignal have in common.
import type { CancelledError } from '../core/errors.js';
import type { Scope } from '../core/scope/scope.js';
import { type Source, Wait } from '../core/wait/wait.js';

/**
 * A wait for work that must not be abandoned. A cancellation asks the work to stop, and the wait goes on until it has.
 * The cancellation is also deferred, and stays so unless the work ends by throwing it, so it is not lost if the work succeeds or fails instead.
 */
export abstract class WindDown<T> implements Source<T, undefined> {
  readonly #wait: Wait<T, undefined>;
  /** The first cancellation that arrived before the outcome was decided. */
  protected cancellation: CancelledError | undefined;
  protected decided = false;

  constructor(scope: Scope) {
    this.#wait = new Wait(scope, this, undefined);
  }

  abstract describe(): string;
  /** Asks the work to stop. */
  protected abstract stop(error: CancelledError): void;
  /** Gives the work's result, or throws its error. */
  protected abstract outcome(scope: Scope): T;

  begin(): Promise<T> {
    return this.#wait.begin();
  }

  protected finish(): void {
    this.#wait.wake();
  }

  intercept(_: unknown, error: CancelledError): boolean {
    if (!this.decided) this.cancellation ??= error;
    this.stop(error);
    return false;
  }

  take({ scope }: Wait<T, undefined>): T {
    try {
      if (this.cancellation === undefined) scope.noteTransfer();
      return this.outcome(scope);
    } catch (error) {
      if (this.cancellation !== undefined && error === this.cancellation) scope.markDelivered();
      throw error;
    }
  }
}
