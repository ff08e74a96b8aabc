// The scopes that were ended while their function still ran, for the task tree. They are held weakly, because a
// function that awaits a promise which nobody can settle never ends.
import { share } from '../../util/share.js';
import type { Scope } from './scope.js';

const scopes = /* @__PURE__ */ share('left behind', () => new Set<WeakRef<Scope>>());
const references = /* @__PURE__ */ new WeakMap<Scope, WeakRef<Scope>>();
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
