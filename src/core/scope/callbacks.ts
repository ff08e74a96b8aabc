// A host calls the callbacks of a socket or a timer in the async context that made the socket or timer. A shared
// connection would thus work for ever in the name of the request that happened to open it. This corrects that.
import { share } from '../../util/share.js';
import { storage } from './context.js';
import { rootOf } from './root.js';
import { Scope } from './scope.js';

/** Call it before any scope is cancelled or hangs up a request. Until then, no callback pays for the hook. */
export function watchCallbacks(): void {
  const concerns = (scope: Scope): boolean => scope.interruptible || scope.ended || scope.cancelledWith !== undefined;
  share('callback hook', () => storage.watchCallbacks?.(concerns, replace));
}

function replace(entered: Scope, recurring: boolean): Scope {
  const scope = entered.successor();
  // The callback, and all that it awaits, would otherwise be stopped at each operation.
  if (scope.cancelledWith !== undefined) return rootOf(entered);
  if (!recurring || !entered.interruptible || !scope.interruptible) return entered;
  // This scope is closed, so the callback's operations go on to `scope`. But its requests are nobody's to hang up.
  const unowned = new Scope(scope.scheduler, scope, undefined);
  unowned.owner = scope.owner;
  unowned.end(undefined);
  return unowned;
}
