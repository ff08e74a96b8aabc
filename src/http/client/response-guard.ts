import type { Member, Scope } from '../../core/scope/scope.js';
import { queueMicrotask } from '../../util/real-timers.js';

/**
 * Ties an open response to the scope that asked for it, and closes it if that scope ends by cancellation.
 * A scope that ends otherwise hands it outward, as it does its waits. A task that ends lets go of it.
 */
export class ResponseGuard implements Member {
  previous: Member | undefined = undefined;
  next: Member | undefined = undefined;
  /** With these two, the task tree lists it among the waits of its scope. */
  readonly waiting = true;
  readonly source = { describe: () => 'the rest of an HTTP response' };
  #scope: Scope | undefined;
  readonly #close: () => void;
  readonly #release: () => void;

  constructor(scope: Scope, close: () => void) {
    this.#close = close;
    scope.add(this);
    this.#release = scope.scheduler.externalWaits.hold();
    this.moveTo(scope);
  }

  end(): void {
    const scope = this.#scope;
    if (scope === undefined) return;
    this.#scope = undefined;
    scope.delete(this);
    this.#release();
  }

  interrupt(): boolean {
    // Ending it here would change the list that the caller is walking. Closing leads to `end` soon enough.
    if (this.#scope?.cancelledWith !== undefined) queueMicrotask(this.#close);
    return false;
  }

  uncancel(): void {}

  moveTo(scope: Scope): void {
    this.#scope = scope;
    if (scope.parent === undefined) this.end();
  }

  /** A scope that holds only guards waits for nothing of ours. */
  awaitsForeignPromise(): boolean {
    let member = this.#scope?.first;
    while (member instanceof ResponseGuard) member = member.next;
    return member === undefined;
  }

  discard(): void {
    this.end();
    this.#close();
  }
}
