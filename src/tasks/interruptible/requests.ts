// Ties the HTTP requests of other libraries to the interruptible that began them.
import type { CancelledError } from '../../core/errors.js';
import { userFrames } from '../../core/scope/call-sites.js';
import { enteredScope } from '../../core/scope/context.js';
import { HUNG_UP } from '../../core/scope/unhandled.js';
import { MOST_SWALLOWED, warnOfParking } from '../../core/wait/stragglers.js';
import { Alarm } from '../../util/alarm.js';
import { type Dependent, type InterruptibleScope, interruptibleOf } from './scope.js';

/** A request that is begun too late fails after this many milliseconds, so that a loop of retries cannot spin. */
const REFUSAL_DELAY = 10;

/** One request of a foreign client, from its start to its end. */
export abstract class ForeignRequest implements Dependent {
  readonly #interruptible: InterruptibleScope;

  constructor(interruptible: InterruptibleScope) {
    this.#interruptible = interruptible;
  }

  /** Its method, origin and path. */
  protected abstract describe(): string;
  /** Whether it was begun by the code in whose context it appeared, and not for someone else. */
  protected abstract get certain(): boolean;
  /** Closes its connection, and fails it with `error`. */
  protected abstract hangUp(error: Error): void;
  /** Keeps it from being sent, and returns a function that tells its client of `error`. */
  protected abstract withhold(error: Error): () => void;

  begin(): void {
    const cancelled = this.#interruptible.nearestCancelled();
    if (cancelled === undefined) {
      this.#interruptible.addDependent(this);
    } else if (this.certain) {
      const fail = this.withhold(this.#errorFor(cancelled.cancellation as CancelledError));
      if (++cancelled.refused < MOST_SWALLOWED) new Alarm(fail, { keepsAlive: true }).ringWithin(REFUSAL_DELAY);
      else warnOfParking(userFrames());
    }
  }

  end(): void {
    this.#interruptible.deleteDependent(this);
  }

  awaited(): string[] {
    return this.certain ? [this.describe()] : [];
  }

  interrupt(error: CancelledError): void {
    this.end();
    if (this.certain) this.hangUp(this.#errorFor(error));
  }

  /** An inner interruptible whose result stood has handed it outward since the interruption. */
  abandon(error: CancelledError): void {
    this.interrupt(error);
  }

  /** Clients retry network errors, and know them by their `code`. None retries this one. */
  #errorFor(cause: CancelledError): Error {
    const message =
      `${this.describe()} was hung up, because the deadline or interruptible that began it was cancelled. ` +
      'Begin a request that others share inside once or detached.';
    return Object.assign(new Error(message, { cause }), { name: 'AbortError', code: HUNG_UP });
  }
}

/** The interruptible that a request begun here belongs to. */
export function currentInterruptible(): InterruptibleScope | undefined {
  const scope = enteredScope();
  return scope && interruptibleOf(scope.successor());
}

/** Names a request without its query or credentials. To a proxy, the `target` is a whole URL. */
export function describeRequest(method: string, origin: string, target: string): string {
  const url = URL.parse(target.startsWith('/') ? `${origin.replace(/\/$/, '')}${target}` : target);
  return url === null ? method : `${method} ${url.origin}${url.pathname}`;
}
