// Keeps the current scope in the async context, and through it the current task and loop.
import type { Context, Storage } from '../../host/host.js';
import { captureContext, createStorage, currentRequest } from '../../host/index.js';
import { share } from '../../util/share.js';
import { Scheduler } from '../scheduler/scheduler.js';
import { rootOfRequest } from './host-requests.js';
import { RootScope, rootOf } from './root.js';
import { Scope } from './scope.js';

export { type Context, captureContext };

export const storage: Storage<Scope> = /* @__PURE__ */ share('storage', createStorage<Scope>);

/** What the core and the promise hooks of automatic hang-up tell each other. */
export const promiseTracking: {
  /** The scope for which the library is calling `then` at this moment. */
  awaiter: Scope | undefined;
  /** Gives the scope in which a promise was made, if the hooks saw that. */
  birthOf: ((promise: object) => Scope | undefined) | undefined;
  /** Watches where the cancellation goes that a straggler is about to get. See `leaks.ts`. */
  lookForLeak: (() => void) | undefined;
} = /* @__PURE__ */ share('promise tracking', () => ({
  awaiter: undefined,
  birthOf: undefined,
  lookForLeak: undefined,
}));

let fallback: RootScope | undefined;

/** The root of this thread's default loop, which starts on demand and never stops. */
export function defaultRoot(): RootScope {
  if (currentRequest !== undefined) return rootOfRequest(currentRequest());
  fallback ??= share('default root', () => {
    const root = new RootScope(new Scheduler());
    root.scheduler.running = true;
    return root;
  });
  return fallback;
}

/** The scope that an operation begun here belongs to. */
export function currentScope(): Scope {
  const scope = storage.get();
  if (scope === undefined) return defaultRoot();
  return scope.state !== 'open' || scope.scheduler.closed ? successorOf(scope) : scope;
}

/** The scope that this context was entered with, even if it has ended. */
export function enteredScope(): Scope | undefined {
  return storage.get();
}

export function currentRoot(): RootScope {
  return rootOf(currentScope());
}

/** Where code goes on that has outlived its scope, or even its loop. */
function successorOf(scope: Scope): Scope {
  scope = scope.successor();
  if (!scope.scheduler.closed) return scope;
  const root = defaultRoot();
  if (scope.cancelledWith === undefined) return root;
  const cancelled = new Scope(root.scheduler, root, undefined);
  cancelled.owner = root;
  cancelled.end(scope.cancelledWith);
  return cancelled;
}

/** Calls `fn` in `scope`, with the user's stores taken from `context`. */
export function enter<A, R>(context: Context, scope: Scope, fn: (argument: A) => R, argument: A): R {
  return storage.enter(context, scope, fn, argument);
}

/**
 * Calls `fn` on the current loop but in no task or scope. Create sockets and other emitters this way: Node runs their
 * events in the context that made them, which would otherwise keep the task's scope alive and share its cancellation.
 */
export function detached<R>(fn: () => R, root: RootScope = currentRoot()): R {
  return enter(captureContext(), root, fn, undefined);
}

/** Whether the caller is the code of `scope`'s own task, within a step. */
export function inOwnStep(scope: Scope): boolean {
  return scope.scheduler.stepping === scope.owner && currentScope().owner === scope.owner;
}
