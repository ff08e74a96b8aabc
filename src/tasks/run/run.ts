import { newEventLoop } from '../../core/loop/loop.js';
import type { Clock } from '../../core/scheduler/clock.js';
import { currentRoot, currentScope } from '../../core/scope/context.js';
import { handleInterrupts } from '../../host/index.js';
import { checkFunction, checkOptions, checkSignal } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { withSignal } from '../abort-signal.js';
import { type InterruptOption, interruptibleIf } from '../interruptible/interruptible.js';
import { Runner } from './runner.js';

/** The options of {@link run}. */
export interface RunOptions extends InterruptOption {
  /** A `VirtualClock`, for tests. The default is the real clock. */
  clock?: Clock | undefined;
  /** Turns debug mode on or off. By default it is on if `NODE_DEBUG` includes `asyncio`. */
  debug?: boolean | undefined;
  /** Cancels `main` when it aborts. */
  signal?: AbortSignal | undefined;
  /** Whether the first SIGINT or SIGTERM cancels `main`. The default is true, on the main thread. */
  handleSignals?: boolean | undefined;
}

/**
 * Runs `main` as a task on a fresh loop and gives its outcome, after cancelling and awaiting all that it left behind.
 * If called from a task or a timeout, cancelling that cancels `main`.
 * @throws {DeadlockError} if nothing can ever wake `main`.
 */
export async function run<T>(main: () => T | PromiseLike<T>, options: RunOptions = {}): Promise<T> {
  checkFunction('run', main);
  checkOptions('run', options, '{ debug: true }');
  checkOptionNames('run', options, ['clock', 'debug', 'signal', 'handleSignals', 'interruptible']);
  if (options.signal !== undefined) checkSignal('run', options.signal);
  const loop = newEventLoop({ clock: options.clock });
  if (options.debug !== undefined) loop.setDebug(options.debug);
  const nested = currentRoot().managed;

  const start = async (outer?: AbortSignal): Promise<T> => {
    const runner = new Runner(loop, interruptibleIf(options.interruptible, main), options.signal);
    outer?.addEventListener('abort', () => runner.main.cancelWith(outer.reason));
    const handles = !nested && options.handleSignals !== false;
    const endInterrupts = handles ? handleInterrupts((signal) => runner.main.cancel(signal)) : undefined;
    try {
      return await runner.complete();
    } finally {
      await endInterrupts?.(runner.main.cancelled());
    }
  };
  return await (currentScope() === currentRoot() ? start() : withSignal(start));
}
