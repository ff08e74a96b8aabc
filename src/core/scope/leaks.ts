// A shared job queue often starts the next caller's job in the async context of the job that has just ended. If that
// context was cancelled, the job fails for a cancellation that is not its own, and so does each one after it. The sign
// of this is a cancellation that comes out of another caller's scope. From then on the context counts as no scope at all.
import { warnOnce } from '../../util/warn.js';
import { type CancellationRecord, cancellationIn, recordOf } from './causes.js';
import type { Scope } from './scope.js';

/** `error` has reached the code of `scope`. If that shows a leak, this ends the leak and warns of it. */
export function checkForLeak(scope: Scope, error: unknown): void {
  const record = warnIfStray(scope, error);
  if (record !== undefined) record.leaked = true;
}

/** Warns if `error`, which has reached the code of `scope`, is another caller's cancellation. It then gives that one's record. */
export function warnIfStray(scope: Scope, error: unknown): CancellationRecord | undefined {
  const cancellation = cancellationIn(error);
  const record = recordOf(cancellation);
  const origin = record?.origin as Scope | undefined;
  if (cancellation === undefined || record === undefined || origin === undefined || record.leaked) return;
  const related = scope.kind !== 'root' && (origin.isWithin(scope) || scope.isWithin(origin));
  if (related || !scope.isStray(cancellation)) return;
  warnOnce(
    'ASYNCIO_LEAKED_CANCELLATION',
    '',
    `The cancellation of ${origin.describe()} has failed another caller, through a queue or a cache that the two share. ` +
      "Start shared work with once(fn) or inside detached(fn), and bind a queue's jobs with AsyncResource.bind(job).",
  );
  return record;
}
