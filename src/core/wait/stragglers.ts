// Watches code that goes on waiting under a scope that has ended by cancellation. Each such wait fails at once, so a
// loop that swallows the error would use a whole core. It is slowed down and never stopped, since it may be finite.
import { realTime } from '../../host/index.js';
import { warnOnce } from '../../util/warn.js';
import type { CancelledError } from '../errors.js';
import { currentDrain } from '../scheduler/drain.js';
import { formatFrames, userFrames } from '../scope/call-sites.js';
import { enteredScope, promiseTracking, storage } from '../scope/context.js';
import { Throttle } from './throttle.js';

/** Code that answers this many cancellations in a row with another wait is slowed down. */
const MOST_SWALLOWED = 1000;
/** It then runs for this many milliseconds at a time, and pauses for `PAUSE_RATIO` times as long, up to a second. */
const BURST = 2;
const PAUSE_RATIO = 40;
/** Code that something wakes this often after its scope has ended may be a shared listener, and no straggler. */
const MOST_RETURNS = 10;

/** What is known of the stragglers of one cancellation. */
interface Trail {
  /** When one last got the error, and how many it had swallowed in a row by then. */
  failedIn: number;
  swallowed: number;
  returnedIn: number;
  returns: number;
  throttle: Throttle | undefined;
}

const trails = /* @__PURE__ */ new WeakMap<CancelledError, Trail>();
const swallowedBefore = /* @__PURE__ */ new WeakMap<object, number>();

/** A straggler has begun `wait`, which will fail with `error`. */
export function noteStraggler(wait: object, error: CancelledError): void {
  const trail = trails.get(error) ?? { failedIn: 0, swallowed: 0, returnedIn: 0, returns: 0, throttle: undefined };
  trails.set(error, trail);
  const drain = currentDrain();
  const swallowed = trail.failedIn === drain ? trail.swallowed + 1 : 0;
  swallowedBefore.set(wait, swallowed);
  if (swallowed === MOST_SWALLOWED) warnOfLoop(userFrames());
  if (swallowed > 0 || trail.returnedIn === drain) return;
  trail.returnedIn = drain;
  // Where callbacks keep a cancelled scope, code that runs after the scope's function has ended is most likely a timer's.
  const inCallback = storage.watchCallbacks === undefined && enteredScope()?.state === 'cancelled';
  if (++trail.returns === MOST_RETURNS || inCallback) warnOfReturns();
}

/** Calls `fail`, which makes a straggler's `wait` throw `error`: at once, or after a pause if its code seems to spin. */
export function pace(wait: object, error: CancelledError, fail: (paused: boolean) => void): void {
  const trail = trails.get(error);
  const swallowed = swallowedBefore.get(wait);
  const resume = (paused: boolean): void => {
    if (trail !== undefined && swallowed !== undefined) {
      trail.failedIn = currentDrain();
      trail.swallowed = swallowed;
      if (swallowed < MOST_RETURNS) promiseTracking.lookForLeak?.();
    }
    fail(paused);
  };
  if (trail !== undefined && swallowed !== undefined && swallowed >= MOST_SWALLOWED) {
    const ran = trail.throttle === undefined ? BURST : realTime() - trail.throttle.resumedAt;
    trail.throttle ??= new Throttle();
    if (ran >= BURST) {
      trail.throttle.pause(Math.min(ran * PAUSE_RATIO, 1000), () => resume(true));
      return;
    }
  }
  resume(false);
}

export function warnOfLoop(frames: readonly string[]): void {
  warnOnce(
    'ASYNCIO_PARKED',
    frames[0] ?? '',
    'A loop keeps swallowing cancellations after its scope has ended, and has been slowed down. ' +
      'In its catch, write: if (isCancellation(error)) throw error;',
    `It is${formatFrames(frames)}`,
  );
}

function warnOfReturns(): void {
  warnOnce(
    'ASYNCIO_CANCELLED_CONTEXT',
    '',
    'Code keeps running under a scope that was cancelled, and each of its operations throws CancelledError. ' +
      'If it serves a shared timer, pool, client or emitter, make that inside detached(() => ...).',
    `It is${formatFrames(userFrames())}`,
  );
}
