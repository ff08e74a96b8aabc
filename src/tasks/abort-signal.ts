// The bridges between cancellation and AbortSignal, in both directions.

import type { CancelledError } from '../core/errors.js';
import { cancellation } from '../core/scope/cancellation.js';
import { looksAborted } from '../core/scope/causes.js';
import { captureContext, currentScope, inOwnStep, storage } from '../core/scope/context.js';
import { attempt, NestedScope } from '../core/scope/nested.js';
import type { Scope } from '../core/scope/scope.js';
import { stop } from '../core/wait/wait.js';
import { onAbort } from '../util/abort.js';
import { badFunction, checkFunction, checkSignal, type TimeoutOptions } from '../util/check.js';
import { WindDown } from './wind-down.js';

class Abortable<T> extends WindDown<T> {
  readonly outside = true;
  readonly foreign = true;
  readonly #controller = new AbortController();
  readonly #context = captureContext();
  #failed = false;
  #value: unknown;

  constructor(scope: Scope, fn: (signal: AbortSignal) => T | PromiseLike<T>) {
    super(scope);
    attempt(fn, this.#controller.signal).then(
      (result) => this.#settle(false, result),
      (error) => this.#settle(true, error),
    );
  }

  describe(): string {
    return 'withSignal';
  }

  protected stop(error: CancelledError): void {
    if (!this.decided) this.#context.runInAsyncScope(() => this.#controller.abort(error));
  }

  protected outcome(): T {
    if (!this.#failed) return this.#value as T;
    const error = this.#value as Partial<Error> | null | undefined;
    const aborted = looksAborted(error) || error?.cause === this.cancellation;
    throw (aborted && this.cancellation) || error;
  }

  #settle(failed: boolean, value: unknown): void {
    this.decided = true;
    this.#failed = failed;
    this.#value = value;
    this.finish();
  }
}

/**
 * Calls `fn` with a signal that aborts when the caller is cancelled, and waits for it to end.
 * The resulting `AbortError` comes out as `CancelledError`. The signal never aborts once `fn` has ended,
 * so read a response's body inside it.
 */
export function withSignal<T>(fn: (signal: AbortSignal) => T | PromiseLike<T>): Promise<T> {
  if (typeof fn !== 'function') return Promise.reject(badFunction('withSignal', fn));
  const scope = currentScope();
  return scope.pending() === undefined ? new Abortable(scope, fn).begin() : stop(scope);
}

class SignalScope extends NestedScope {
  readonly #signal: AbortSignal;
  readonly #unsubscribe: () => void;

  constructor(fn: unknown, signal: AbortSignal) {
    super(fn);
    this.expiresAt = Infinity;
    this.#signal = signal;
    this.#unsubscribe = onAbort(signal, () => {
      // Only an abort by `fn` itself waits for a real wait. Any other must not overrule an item that was just taken.
      this.cancel(cancellation(this, signal.reason), inOwnStep(this) && currentScope().isWithin(this));
    });
  }

  override describe(): string {
    return 'cancelOn';
  }

  override end(cancelled: CancelledError | undefined): void {
    this.#unsubscribe();
    super.end(cancelled);
  }

  protected override afterOwnCancellation(): never {
    throw this.#signal.reason;
  }
}

/**
 * Runs `fn`, and cancels it when `signal` aborts. If it already has, `fn` never runs.
 * @throws the signal's reason, once `fn` has ended.
 */
export function cancelOn<T>(signal: AbortSignal, fn: () => T | PromiseLike<T>): Promise<T> {
  storage.rewritten?.require('cancelOn');
  return runUntilAborted(signal, fn);
}

async function runUntilAborted<T>(signal: AbortSignal, fn: () => T | PromiseLike<T>): Promise<T> {
  checkSignal('cancelOn', signal);
  checkFunction('cancelOn', fn, 'cancelOn(signal, %)');
  if (signal.aborted) throw signal.reason;
  return await new SignalScope(fn, signal).run(() => fn(), undefined);
}

/**
 * Serves the `signal` option of a wait, by calling `wait` again with the other options.
 * @internal
 */
export function abortable<O extends TimeoutOptions, T>(options: O, wait: (options: O) => Promise<T>): Promise<T> {
  return runUntilAborted(options.signal as AbortSignal, () => wait({ ...options, signal: undefined }));
}
