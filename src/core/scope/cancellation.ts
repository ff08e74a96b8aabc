// Makes the errors with which scopes are cancelled.

import { filterRejections } from '../../host/index.js';
import { share } from '../../util/share.js';
import { CancelledError, Recorded } from '../errors.js';
import { formatFrames, siteOf, userFrames } from './call-sites.js';
import { watchCallbacks } from './callbacks.js';
import type { CancellationRecord } from './causes.js';
import { currentScope } from './context.js';
import type { Scope } from './scope.js';
import { REJECTION_FILTER } from './unhandled.js';

let hooked = false;

/**
 * Makes the error for one request to cancel something on `target`'s loop.
 * @param by the timeout or group that asks, when the caller is not the user's code
 */
export function cancellation(target: Scope, reason?: unknown, by?: Scope): CancelledError {
  // A stack would cost several times the rest of a cancellation, and show the canceller and not the cancelled.
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', undefined);
  const error =
    reason === undefined
      ? new CancelledError('The operation was cancelled')
      : new CancelledError(typeof reason === 'string' ? reason : 'The operation was cancelled', { cause: reason });
  Reflect.set(Error, 'stackTraceLimit', limit);
  const record: CancellationRecord = { origin: undefined, leaked: false, givenToClient: false };
  new Recorded(error, record);
  if (!hooked) {
    hooked = true;
    share('rejection filter', () => filterRejections(REJECTION_FILTER));
    watchCallbacks();
  }
  if (target.scheduler.debug) {
    error.cancelledBy = (by ?? currentScope().owner).describe();
    const frames = formatFrames(by === undefined ? userFrames() : siteOf(by));
    error.stack = `${error.name}: ${error.message} (by ${error.cancelledBy})${frames}`;
  } else {
    error.stack = reason === undefined ? PLAIN_STACK : `${error.name}: ${error.message}`;
  }
  return error;
}

const PLAIN_STACK = 'CancelledError: The operation was cancelled';
