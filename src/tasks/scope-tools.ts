// Small tools for code that runs in a scope: to leave it, to be safe from it, and to ask whether it is cancelled.
import { cancellation } from '../core/scope/cancellation.js';
import { wrapsCancellation } from '../core/scope/causes.js';
import { currentScope, detached as runDetached } from '../core/scope/context.js';
import { uncancellable as runShielded } from '../core/scope/nested.js';
import { badFunction, checkFunction } from '../util/check.js';

/**
 * Runs clean-up that must finish. No cancellation from outside reaches `fn` or its requests, even under a scope that has
 * ended. A `timeout` or `deadline` inside it works as usual. `run` does not end before it has.
 */
export function uncancellable<T>(fn: () => T | PromiseLike<T>): Promise<T> {
  return typeof fn === 'function' ? runShielded(fn) : Promise.reject(badFunction('uncancellable', fn));
}

/** Calls `fn` outside every task and scope, and gives its result. Make a shared pool, client or emitter this way. */
export function detached<T>(fn: () => T): T {
  checkFunction('detached', fn);
  return runDetached(fn);
}

/**
 * Throws `CancelledError` if the current scope has been cancelled, even if that error was caught before.
 * Call it before a foreign call that must not happen then, such as a commit. It needs no `await`.
 */
export function checkpoint(): void {
  const scope = currentScope();
  if (!scope.cancelling && scope.pending() === undefined) return;
  const error = scope.pending() ?? scope.interruption?.error ?? cancellation(scope);
  scope.markDelivered();
  scope.noteCancellation(error);
  throw error;
}

/**
 * Whether `error` is a cancellation, or has one as its `cause` at any depth, as the error of a request that was hung up
 * does. A `TimeoutError` is not a cancellation, since the scope that it comes from has ended and the caller may go on.
 * @example
 * ```ts
 * import { deadline, isCancellation, sleep } from 'asyncio-ts';
 *
 * async function poll() {
 *   while (true) {
 *     try {
 *       await sleep(10);
 *     } catch (error) {
 *       if (isCancellation(error)) throw error; // without this line, the loop would not stop
 *       console.error(error);
 *     }
 *   }
 * }
 * await deadline(50, poll, { fallback: () => console.log('stopped') });
 * ```
 */
export function isCancellation(error: unknown): boolean {
  return wrapsCancellation(error);
}
