// The one way in which a scope ends, whether it is a task, a timeout, a group or a deadline.
import { channel, hangsUp } from '../../host/index.js';
import { warnOnce } from '../../util/warn.js';
import type { CancelledError } from '../errors.js';
import { cancellationIn, isBareCancellation, looksAborted, wrapsCancellation } from './causes.js';
import { currentScope, detached } from './context.js';
import { checkForLeak } from './leaks.js';
import { forgetLeftBehind, noteLeftBehind } from './left-behind.js';
import { giveBack, type Receipt } from './receipts.js';
import type { Scope } from './scope.js';

const abandonments = /* @__PURE__ */ channel('asyncio-ts:left-behind:start');
const lateEnds = /* @__PURE__ */ channel('asyncio-ts:left-behind:end');

/** A cancellation lists at most this many of the errors that it has replaced. */
const MOST_SUPPRESSED = 8;

/**
 * Called when the function of `scope` has returned or thrown. It gives `undefined` if the caller is to get that
 * outcome. Otherwise it gives the cancellation that the caller gets instead, and sees to it that nothing is lost: a
 * result is put back or disposed of, and a real error goes to the exception handler.
 * @param onLate takes the place of that disposal
 */
export function finish<T>(
  scope: Scope,
  failed: boolean,
  outcome: unknown,
  onLate?: (result: T) => unknown,
): CancelledError | undefined {
  const cancellation = scope.ended ? scope.cancelledWith : scope.verdict(failed, outcome);
  const receipts = cancellation === undefined || failed ? undefined : scope.transfer?.receiptsFor(outcome);
  if (!scope.ended) {
    scope.end(cancellation);
  } else if (scope.state === 'abandoned') {
    scope.state = 'cancelled';
    forgetLeftBehind(scope);
    if (lateEnds.hasSubscribers) lateEnds.publish({ scope: scope.describe() });
  }
  scope.interruption?.noteProgress(false);
  if (cancellation === undefined) {
    if (failed) checkForLeak(scope, outcome);
  } else if (!failed) {
    discardResult(scope, outcome as T, receipts, onLate);
  } else if (outcome !== cancellation) {
    discardError(scope, outcome, cancellation);
  }
  return cancellation;
}

/** Ends `scope` by cancellation although its function is still running. `finish` deals with its outcome later. */
export function abandon(scope: Scope, error: CancelledError): void {
  scope.end(error);
  scope.state = 'abandoned';
  scope.interruption?.noteProgress(true);
  noteLeftBehind(scope);
  if (!hangsUp && scope.bounded && scope.hangUp !== false) {
    warnOnce(
      'ASYNCIO_NO_HANG_UP',
      '',
      'A deadline has left work running. On this host it cannot hang up the global fetch. ' +
        "Import fetch from 'asyncio-ts', or pass on the signal that the deadline's function is given.",
    );
  }
  if (abandonments.hasSubscribers) abandonments.publish({ scope: scope.describe() });
}

/**
 * Waits for the library's own clean-up at the end of a `for await`. A function that returns an item from inside the loop
 * has not used that item meanwhile, so its receipt stays valid.
 */
export async function keepingReceipts<T>(cleanUp: () => Promise<T>): Promise<T> {
  const scope = currentScope();
  const receipts = scope.transfer?.receipts();
  const result = await cleanUp();
  if (receipts !== undefined) scope.noteTaken(receipts);
  return result;
}

/** Results that belong to several callers, which a latecomer must not dispose of. */
export const sharedResults: WeakSet<object> = /* @__PURE__ */ new WeakSet();

/** Deals with a result that nobody will receive. Its items go back. Any other result goes to `onLate`, or is disposed of. */
export function discardResult<T>(
  scope: Scope,
  result: T,
  receipts: Receipt[] | undefined,
  onLate?: (result: T) => unknown,
): void {
  if (onLate === undefined) {
    if (receipts !== undefined) giveBack(receipts);
    if (receipts !== undefined || typeof result !== 'object' || result === null || sharedResults.has(result)) return;
  }
  const report = (exception: unknown): void =>
    scope.scheduler.report({
      message: `Unhandled error in the clean-up of a late result of ${scope.describe()}`,
      exception,
    });
  detached(() => new Promise((resolve) => resolve((onLate ?? dispose)(result))).catch(report));
}

function dispose(result: unknown): unknown {
  const resource = result as Partial<Disposable & AsyncDisposable>;
  return (resource[Symbol.asyncDispose] ?? resource[Symbol.dispose])?.call(resource);
}

function discardError(scope: Scope, error: unknown, cancellation: CancelledError): void {
  if (isBareCancellation(error)) return;
  if (looksAborted(error) || wrapsCancellation(error) || cancellationIn(error) !== undefined) {
    // It is as likely to be a client's wrapper as the user's own, so it travels with the cancellation and is not printed.
    const { suppressed = [] } = cancellation as { suppressed?: unknown[] };
    if (suppressed.length < MOST_SUPPRESSED) Reflect.set(cancellation, 'suppressed', [...suppressed, error]);
    return;
  }
  scope.scheduler.report({
    message: `The function of ${scope.describe()} failed after it was cancelled, so its caller could not be told.`,
    exception: error,
  });
}
