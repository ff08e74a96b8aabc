// Keeps the current scope in the async context, and through it the current task and loop.
import { AsyncLocalStorage, AsyncResource, executionAsyncId, executionAsyncResource } from 'node:async_hooks';
import { types } from '../../util/node-util.js';
import { Scheduler } from '../scheduler/scheduler.js';
import { RootScope, rootOf } from './root.js';
import { Scope } from './scope.js';

const storage = /* @__PURE__ */ new AsyncLocalStorage<Scope>();
let lastEntered = 0;
let fallback: RootScope | undefined;

/** The root of this thread's default loop, which starts on demand and never stops. */
export function defaultRoot(): RootScope {
  if (fallback === undefined) {
    fallback = new RootScope(new Scheduler());
    fallback.scheduler.running = true;
  }
  return fallback;
}

/** The scope that a wait begun here belongs to. */
export function currentScope(): Scope {
  const scope = storage.getStore();
  if (scope === undefined) return defaultRoot();
  return scope.ended || scope.scheduler.closed ? successorOf(scope) : scope;
}

/** The scope that this context was entered with, even if it has ended. */
export function enteredScope(): Scope | undefined {
  return storage.getStore();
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
  cancelled.interruptible = scope.interruptible;
  cancelled.end(scope.cancelledWith);
  return cancelled;
}

/** The values of every `AsyncLocalStorage`, the user's included, as they are at one place. */
export type Context = AsyncResource;

export function captureContext(): Context {
  return new AsyncResource('asyncio-ts');
}

/** Puts the rest of this callback, and all that it starts, in `scope`. */
export function switchTo(scope: Scope): void {
  storage.enterWith(scope);
}

function switchScope<A, R>(scope: Scope, fn: (argument: A) => R, argument: A): R {
  storage.enterWith(scope);
  return fn(argument);
}

/**
 * Calls `fn` in `scope`, with the user's stores taken from `context`. Leaving the context undoes `enterWith`,
 * so this copies Node's map of stores once where `storage.run` would copy it twice.
 */
export function enter<A, R>(context: Context, scope: Scope, fn: (argument: A) => R, argument: A): R {
  lastEntered = context.asyncId();
  return context.runInAsyncScope(switchScope<A, R>, undefined, scope, fn, argument);
}

/**
 * Calls `fn` on the current loop but in no task or scope. Create sockets and other emitters this way: Node runs their
 * events in the context that made them, which would otherwise keep the task's scope alive and share its cancellation.
 */
export function detached<R>(fn: () => R, root: RootScope = currentRoot()): R {
  return enter(captureContext(), root, fn, undefined);
}

/** Whether this is the code of an async function, or one that the library has just called, and not Node's callback. */
export function inOwnCode(): boolean {
  const id = executionAsyncId();
  // Where no hook tracks promises, their reactions have no id.
  return id === 0 || id === lastEntered || types.isPromise(executionAsyncResource());
}

/** Whether the caller is the code of `scope`'s own task, within a step. */
export function inOwnStep(scope: Scope): boolean {
  return scope.scheduler.stepping === scope.owner && currentScope().owner === scope.owner;
}
