// Watches code that goes on waiting under a scope that has ended by cancellation. Each such wait fails at once, so a
// loop that swallows the error would spin for ever.
import { warnOnce } from '../../util/warn.js';
import type { CancelledError } from '../errors.js';
import { currentDrain } from '../scheduler/drain.js';
import { formatFrames, userFrames } from '../scope/call-sites.js';

/** Code that answers this many cancellations in a row with another wait is parked. */
export const MOST_SWALLOWED = 1000;
/** Code that something wakes this often after its scope has ended may be a shared listener, and no straggler. */
const MOST_RETURNS = 10;

/** What is known of the stragglers of one cancellation. */
interface Trail {
  /** When one last got the error, and how many it had swallowed in a row by then. */
  failedIn: number;
  swallowed: number;
  returnedIn: number;
  returns: number;
}

const trails = new WeakMap<CancelledError, Trail>();
const swallowedBefore = new WeakMap<object, number>();

/** A straggler has begun `wait`, which will fail with `error`. */
export function noteStraggler(wait: object, error: CancelledError): void {
  const trail = trails.get(error) ?? { failedIn: 0, swallowed: 0, returnedIn: 0, returns: 0 };
  trails.set(error, trail);
  const drain = currentDrain();
  const swallowed = trail.failedIn === drain ? trail.swallowed + 1 : 0;
  swallowedBefore.set(wait, swallowed);
  if (swallowed === MOST_SWALLOWED) warnOfParking(userFrames());
  if (swallowed > 0 || trail.returnedIn === drain) return;
  trail.returnedIn = drain;
  if (++trail.returns === MOST_RETURNS) warnOfReturns();
}

/** Called as `wait` is about to fail. Says whether its code must never resume instead. */
export function mustPark(wait: object, error: CancelledError): boolean {
  const trail = trails.get(error);
  const swallowed = swallowedBefore.get(wait);
  if (trail === undefined || swallowed === undefined) return false;
  if (swallowed >= MOST_SWALLOWED) return true;
  trail.failedIn = currentDrain();
  trail.swallowed = swallowed;
  return false;
}

export function warnOfParking(frames: readonly string[]): void {
  warnOnce(
    'ASYNCIO_PARKED',
    frames[0] ?? '',
    `A loop swallowed ${MOST_SWALLOWED} cancellations after its scope had ended, and has been stopped for good. ` +
      'In its catch, write: if (isCancellation(error)) throw error;',
    `It is${formatFrames(frames)}`,
  );
}

function warnOfReturns(): void {
  warnOnce(
    'ASYNCIO_CANCELLED_CONTEXT',
    '',
    'Code keeps running under a scope that was cancelled, and each of its operations throws CancelledError. ' +
      'If it serves a shared pool, client or emitter, make that inside detached(() => ...).',
    `It is${formatFrames(userFrames())}`,
  );
}
