import { currentRoot, currentScope } from '../../core/scope/context.js';
import { DoneWatcher, Future } from '../../core/task/future.js';
import { type Source, Wait } from '../../core/wait/wait.js';
import { show, type TimeoutOptions, timeoutOf } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { abortable } from '../abort-signal.js';
import { listOf } from '../work.js';

/** When {@link wait} returns. */
export type ReturnWhen = 'FIRST_COMPLETED' | 'FIRST_EXCEPTION' | 'ALL_COMPLETED';

/** The options of {@link wait}. */
export interface WaitOptions extends TimeoutOptions {
  /** The default is `'ALL_COMPLETED'`. */
  returnWhen?: ReturnWhen | undefined;
}

const SUFFICES: Record<ReturnWhen, (future: Future<unknown>) => boolean> = {
  FIRST_COMPLETED: () => true,
  FIRST_EXCEPTION: (future) => future.state === 'failed',
  ALL_COMPLETED: () => false,
};

/** Names the futures that are still pending, for the task tree. @internal */
export function describePending(action: string, futures: Iterable<Future<unknown>>): string {
  const pending = [...futures].filter((future) => !future.done());
  const named = pending.slice(0, 3).map((future) => future.describe());
  if (pending.length > 3) named.push(`${pending.length - 3} more`);
  return named.length === 0 ? action : `${action}(${named.join(', ')})`;
}

const WAITING: Source<void, Set<Future<unknown>>> = {
  describe: (waiter) => describePending('wait', waiter.data),
  take() {},
};

/**
 * Waits until `returnWhen` is met or the time is up, and sorts the futures into done and pending.
 * It never cancels them, even if it is cancelled itself, and never throws their errors.
 */
export async function wait<F extends Future<unknown>>(
  futures: Iterable<F>,
  options?: WaitOptions,
): Promise<{ done: Set<F>; pending: Set<F> }> {
  const limit = timeoutOf('wait', options);
  checkOptionNames('wait', options, ['timeout', 'signal', 'returnWhen']);
  if (options?.signal) return abortable(options, (rest) => wait(futures, rest));
  const returnWhen = options?.returnWhen ?? 'ALL_COMPLETED';
  if (!Object.hasOwn(SUFFICES, returnWhen)) {
    throw new RangeError(`wait got returnWhen: ${show(returnWhen)}. Use ${Object.keys(SUFFICES).join(', ')}.`);
  }
  const all = new Set(listOf('wait', futures));
  if (all.size === 0) throw new RangeError('wait got an empty list. Pass at least one task or future.');
  for (const future of all) {
    if (future instanceof Future) continue;
    throw new TypeError(
      `wait needs tasks or futures but got ${show(future)}. Use createTask(() => work()) or wrapFuture(promise).`,
    );
  }

  const root = currentRoot();
  const waiter = new Wait(currentScope(), WAITING, all);
  if (limit !== Infinity) waiter.limit(limit);
  let left = all.size;
  const onDone = (future: F): void => {
    future.markWatched();
    if (--left === 0 || SUFFICES[returnWhen](future)) waiter.wake();
  };
  const watches = [...all].map((future) => new DoneWatcher(root, future, onDone));
  try {
    await waiter.begin();
  } finally {
    for (const watch of watches) watch.stop();
  }
  const sorted = { done: new Set<F>(), pending: new Set<F>() };
  for (const future of all) sorted[future.done() ? 'done' : 'pending'].add(future);
  return sorted;
}
