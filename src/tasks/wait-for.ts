import { TimeoutError } from '../core/errors.js';
import type { Work } from '../core/loop/loop.js';
import { Future } from '../core/task/future.js';
import { checkTime } from '../util/check.js';
import { wait } from './combinators/wait.js';
import { timeout } from './timeout.js';
import { checkWork, ensureFuture } from './work.js';

/**
 * Gives the outcome of `work`, or after `ms` milliseconds cancels it and waits for it to end.
 * With 0 or less, only a future that is already done succeeds. If cancelled, so is `work`.
 * @throws {TimeoutError} if the deadline stopped `work`.
 */
export async function waitFor<T>(work: Work<T>, ms: number | null): Promise<T> {
  checkWork('waitFor', work, 'waitFor(%, ms)');
  if (ms !== null) checkTime('waitFor', ms);
  if (ms === null || ms > 0) return await timeout(ms, work instanceof Future ? () => work.wait() : () => work());
  const future = ensureFuture(work);
  if (!future.cancel()) return future.result();
  await wait([future]);
  if (future.cancelled()) throw new TimeoutError(`Timed out after ${ms} ms`, { cause: future.outcome });
  return future.result();
}
