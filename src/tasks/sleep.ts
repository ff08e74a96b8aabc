import { currentScope } from '../core/scope/context.js';
import { type Source, Wait } from '../core/wait/wait.js';
import { badTime, isTime, type TimeoutOptions } from '../util/check.js';
import { checkNoOptions } from '../util/options.js';

const SLEEPING: Source<unknown, unknown> = {
  describe: () => 'sleep',
  take: (wait) => wait.data,
  withdraw,
};

function withdraw({ timer, scope }: Wait): void {
  if (timer !== undefined) scope.scheduler.clearTimer(timer);
}

/**
 * Waits `ms` milliseconds and gives `result`. With 0 or less, it lets all that is ready run first.
 * If cancelled, its timer is gone.
 */
export function sleep(ms: number): Promise<void>;
export function sleep<T>(ms: number, result: T): Promise<Awaited<T>>;
export function sleep(ms: number, result?: unknown, options?: unknown): Promise<unknown> {
  if (!isTime(ms)) return Promise.reject(badTime('sleep', ms));
  // In node:timers/promises the options come third, and in other packages second.
  if (options !== undefined) checkNoOptions('sleep', options, 'sleep(ms)');
  else if (typeof result === 'object' && (result as TimeoutOptions | null)?.signal instanceof AbortSignal)
    checkNoOptions('sleep', result, 'sleep(ms)');
  return begin(new Wait(currentScope(), SLEEPING, result), ms);
}

const PAUSING: Source<unknown, unknown> = { describe: (wait) => wait.data as string, take() {}, withdraw };

/**
 * A {@link sleep} that the task tree shows as `description`.
 * @internal
 */
export function pause(ms: number, description: string): Promise<unknown> {
  return begin(new Wait(currentScope(), PAUSING, description), ms);
}

function begin(wait: Wait, ms: number): Promise<unknown> {
  if (ms > 0) wait.limit(ms);
  else wait.wake();
  return wait.begin();
}
