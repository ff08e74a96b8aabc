// Node runs the callbacks of a socket or timer in the async context that made it. If that scope has since ended by
// cancellation, they would pass for its stragglers for good. This moves them, and all that they await, out of it.
import { AsyncResource, createHook, executionAsyncResource } from 'node:async_hooks';
import { types } from '../../util/node-util.js';
import { enteredScope, switchTo } from './context.js';
import { rootOf } from './root.js';

let watching = false;

/** Call it before any scope ends by cancellation. Until then, no callback pays for the hook. */
export function watchCallbacks(): void {
  if (watching) return;
  watching = true;
  if ('bun' in process.versions) return;
  createHook({ before, trackPromises: false } as { before: typeof before }).enable();
}

function before(): void {
  const scope = enteredScope();
  if (scope?.successor().cancelledWith === undefined || continuesItsCaller(executionAsyncResource())) return;
  switchTo(rootOf(scope));
}

/** Promises, ticks and bound functions go on with the work of the code that made them. */
function continuesItsCaller(resource: object): boolean {
  if (resource instanceof AsyncResource) return !('eventEmitter' in resource);
  return types.isPromise(resource) || ('callback' in resource && 'args' in resource);
}
