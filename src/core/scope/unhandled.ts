// Keeps our cancellations from ending the process as unhandled rejections. A cancellation rejects every wait in a scope,
// and so every async function that awaits one, whether or not anyone awaits that function yet.
import type { RejectionFilter } from '../../host/host.js';
import { cancellationIn, involvesCancellation, isBareCancellation } from './causes.js';
import { currentScope, enteredScope, promiseTracking, storage } from './context.js';
import { checkForLeak } from './leaks.js';

/** The cancelled code's own rejections are hidden. Any other that a cancellation has caused is reported. */
export const REJECTION_FILTER: RejectionFilter = {
  claims: involvesCancellation,
  handle(reason, promise) {
    const scope = promiseTracking.birthOf?.(promise) ?? enteredScope() ?? currentScope();
    const cancellation = cancellationIn(reason);
    // A browser does not tell in which scope a promise was rejected.
    const own =
      cancellation === undefined ||
      storage.rewritten !== undefined ||
      [scope, scope.successor()].some((one) => !one.isStray(cancellation));
    if (own && isBareCancellation(reason)) return;
    if (!own) checkForLeak(scope, reason);
    currentScope().scheduler.report({
      message: own
        ? 'A promise that nobody awaits has failed after a cancellation.'
        : 'A promise that nobody awaits has failed, because work that it shares was cancelled for another caller.',
      exception: reason,
    });
  },
};
