// The scopes that were ended while their function still ran, for the task tree. They are held weakly, because a
// function that awaits a promise which nobody can settle never ends.
import type { Scope } from './scope.js';

const scopes = new Set<WeakRef<Scope>>();
const references = new WeakMap<Scope, WeakRef<Scope>>();
const collected = /* @__PURE__ */ new FinalizationRegistry<WeakRef<Scope>>((reference) => scopes.delete(reference));

export function noteLeftBehind(scope: Scope): void {
  const reference = new WeakRef(scope);
  scopes.add(reference);
  references.set(scope, reference);
  collected.register(scope, reference, reference);
}

/** The function of `scope` has ended at last. */
export function forgetLeftBehind(scope: Scope): void {
  const reference = references.get(scope);
  if (reference === undefined) return;
  scopes.delete(reference);
  collected.unregister(reference);
}

export function leftBehind(): Scope[] {
  return [...scopes].flatMap((reference) => reference.deref() ?? []);
}

/** Gives a result that nobody will receive to `onLate`, or else disposes of it if it is disposable. */
export function discardResult<T>(scope: Scope, result: T, onLate: (result: T) => unknown = dispose): void {
  const report = (exception: unknown): void =>
    scope.scheduler.report({
      message: `Unhandled error in the clean-up of a late result of ${scope.describe()}`,
      exception,
    });
  new Promise((resolve) => resolve(onLate(result))).catch(report);
}

function dispose(result: unknown): unknown {
  const resource = result as Partial<Disposable & AsyncDisposable> | null | undefined;
  return (resource?.[Symbol.asyncDispose] ?? resource?.[Symbol.dispose])?.call(resource);
}
