// Puts `Date`, `performance.now` and the timers of JavaScript on a loop's clock. Each call looks at who makes it, so
// the test runner, other runs and Node itself keep real time. Libraries of fake timers know only one time for all.
import type { Scheduler } from '../../core/scheduler/scheduler.js';
import { enteredScope } from '../../core/scope/context.js';
import { testHooks } from '../../host/index.js';
import { onAbort } from '../../util/abort.js';
import { Patches } from '../patches.js';
import { VirtualTimeout } from './virtual-timeout.js';

type TimerOptions = { signal?: AbortSignal } | undefined;
type TimerCall = [delay: unknown, value: unknown, options: TimerOptions];

/** The loops that drive the globals, each with the date at which its clock stood at 0. */
const epochs = new WeakMap<Scheduler, number>();
/** The loops whose connections are all their own, even those of `fetch`. */
const simulations = new WeakSet<Scheduler>();

export const GLOBALS: Patches = new Patches((patches) => {
  patchDate(patches);
  patchDateFormats(patches);
  patchTimers(patches);
  patchPromisedTimers(patches);
});

/** Has the loop of `scheduler` drive the globals for its own code, and returns the undo. */
export function driveGlobals(scheduler: Scheduler, epoch: number, simulated: boolean): () => void {
  if (simulated) simulations.add(scheduler);
  epochs.set(scheduler, epoch);
  const release = GLOBALS.hold();
  return () => {
    epochs.delete(scheduler);
    release();
  };
}

function drivingLoop(): Scheduler | undefined {
  const scheduler = enteredScope()?.scheduler;
  return scheduler !== undefined && epochs.has(scheduler) ? scheduler : undefined;
}

function virtualDate(): number | undefined {
  const scheduler = drivingLoop();
  return scheduler && Math.floor((epochs.get(scheduler) as number) + scheduler.clock.now());
}

/** The frames between here and the caller of a replaced function: the interceptor and its proxy. */
const OWN_FRAMES = 2;

/** Whether the timer that is being set is virtual. Node's `fetch` sets its own with the global functions too. */
function wantsVirtualTimer(): boolean {
  const scheduler = drivingLoop();
  if (scheduler === undefined || simulations.has(scheduler)) return scheduler !== undefined;
  const { prepareStackTrace, stackTraceLimit } = Error;
  const trace: { stack?: NodeJS.CallSite[] } = {};
  Object.assign(Error, { prepareStackTrace: (_: Error, sites: unknown) => sites, stackTraceLimit: OWN_FRAMES + 1 });
  Error.captureStackTrace?.(trace, wantsVirtualTimer);
  const caller = trace.stack?.[OWN_FRAMES]?.getFileName?.();
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  return !caller?.startsWith('node:internal/deps/');
}

/** undici keeps one timer for the whole process, which no run may take over. */
function isUndiciTick({ name }: { name: string }, delay: unknown): boolean {
  return name === 'onTick' && delay === 499;
}

function patchDate(patches: Patches): void {
  const RealDate = Date;
  const VirtualDate = new Proxy(RealDate, {
    apply: () => new RealDate(RealDate.now()).toString(),
    construct: (_, args, subclass) => Reflect.construct(RealDate, args.length > 0 ? args : [RealDate.now()], subclass),
  });
  patches.intercept(RealDate, 'now', (_, original) => virtualDate() ?? original());
  patches.replace(globalThis, 'Date', VirtualDate);
  patches.replace(RealDate.prototype, 'constructor', VirtualDate);
  patches.intercept(performance, 'now', (_, original) => drivingLoop()?.clock.now() ?? original());
}

/** With no date, these take the time from the engine and not from `Date.now`. */
function patchDateFormats(patches: Patches): void {
  const { prototype } = Intl.DateTimeFormat;
  patches.intercept(prototype, 'formatToParts', ([date = virtualDate()]: unknown[], original) => original([date]));
  const own = Object.getOwnPropertyDescriptor(prototype, 'format') as PropertyDescriptor;
  Object.defineProperty(prototype, 'format', {
    ...own,
    get(this: Intl.DateTimeFormat) {
      const format = own.get?.call(this) as (date: unknown) => string;
      return (date: unknown = virtualDate()) => format(date);
    },
  });
  patches.onRemoval(() => Object.defineProperty(prototype, 'format', own));
}

function patchTimers(patches: Patches): void {
  for (const name of ['setTimeout', 'setInterval']) {
    patches.intercept(globalThis, name, ([callback, delay, ...args]: unknown[], original) => {
      if (typeof callback !== 'function' || isUndiciTick(callback, delay) || !wantsVirtualTimer()) return original();
      const call = (): unknown => callback.apply(timeout, args);
      const timeout: VirtualTimeout = new VirtualTimeout(call, delay, name === 'setInterval');
      return timeout;
    });
  }
  for (const name of ['clearTimeout', 'clearInterval']) {
    patches.intercept(globalThis, name, ([handle]: unknown[], original) => {
      if (VirtualTimeout.find(handle, drivingLoop())?.close() === undefined) original();
    });
  }
  patches.intercept(AbortSignal, 'timeout', ([delay]: [number], original) => {
    if (!Number.isInteger(delay) || delay < 0 || !wantsVirtualTimer()) return original();
    const controller = new AbortController();
    const abort = (): void => controller.abort(new DOMException('The operation timed out', 'TimeoutError'));
    new VirtualTimeout(abort, delay);
    return controller.signal;
  });
}

/** Once a signal has aborted, the call goes to Node's own function, which then throws its `AbortError`. */
function patchPromisedTimers(patches: Patches): void {
  const timers = testHooks?.promisedTimers();
  if (timers === undefined) return;
  patches.intercept(timers, 'setTimeout', (call: TimerCall, original) =>
    wantsVirtualTimer() ? after(call, original) : original(),
  );
  patches.intercept(timers.scheduler, 'wait', ([delay, options]: [unknown, TimerOptions], original) =>
    wantsVirtualTimer() ? after([delay, undefined, options], original) : original(),
  );
  patches.intercept(timers, 'setInterval', (call: TimerCall, original) =>
    wantsVirtualTimer() ? every(call, original as () => AsyncIterable<unknown>) : original(),
  );
}

function after([delay, value, options]: TimerCall, aborted: () => unknown): unknown {
  const signal = options?.signal;
  if (signal?.aborted) return aborted();
  return new Promise((resolve) => {
    const timeout = new VirtualTimeout(() => {
      stopListening?.();
      resolve(value);
    }, delay);
    const stopListening =
      signal &&
      onAbort(signal, () => {
        timeout.close();
        resolve(aborted());
      });
  });
}

async function* every([delay, value, options]: TimerCall, aborted: () => AsyncIterable<unknown>): AsyncGenerator {
  const signal = options?.signal;
  let due = 0;
  let wake = (): void => {};
  const tick = (): void => {
    due++;
    wake();
  };
  const interval = new VirtualTimeout(tick, delay, true);
  const stopListening = signal && onAbort(signal, () => wake());
  try {
    for (; ; due--) {
      if (due === 0 && !signal?.aborted) await new Promise<void>((resolve) => (wake = resolve));
      if (signal?.aborted) return yield* aborted();
      yield value;
    }
  } finally {
    interval.close();
    stopListening?.();
  }
}
