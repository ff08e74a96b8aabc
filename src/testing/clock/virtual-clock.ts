import type { Clock } from '../../core/scheduler/clock.js';
import type { Scheduler } from '../../core/scheduler/scheduler.js';
import { enteredScope } from '../../core/scope/context.js';
import type { Switch } from '../../host/host.js';
import { realTime, testHooks } from '../../host/index.js';
import { checkOptions, checkTime, show } from '../../util/check.js';
import { checkOptionNames, warnIgnoredOption } from '../../util/options.js';
import { driveGlobals } from './globals.js';
import { VirtualTimeout } from './virtual-timeout.js';

/** The options of a {@link VirtualClock}. */
export interface VirtualClockOptions {
  /** While a task waits on the outside world, the real milliseconds of silence before a jump. The default is 100. */
  patience?: number | undefined;
  /**
   * Whether it also drives `Date`, `performance.now`, `setTimeout`, `setInterval`, `node:timers/promises` and
   * `AbortSignal.timeout`, for the code under its `run` only. The default is false.
   */
  globals?: boolean | undefined;
  /** With `globals`, the date at which it starts. The default is the real date. */
  epoch?: Date | number | undefined;
  /**
   * Whether the loop's sockets are simulated, so that a wait for one needs no patience.
   * @internal
   */
  simulated?: boolean;
}

const OPTIONS = ['patience', 'globals', 'epoch'];
/** How often it looks whether the real work that it waits for has ended, in milliseconds. */
const POLL = 1;

/** A clock for `run(main, { clock })` that starts at 0 and jumps to the next timer whenever no task can run. */
export class VirtualClock implements Clock {
  readonly #patience: number;
  readonly #epoch: number | undefined;
  readonly #simulated: boolean;
  #now = 0;
  #activity: Switch | undefined;
  /** When the loop's code last ran, as far as `#activity` has seen. */
  #lastActive = -Infinity;
  #work: { readonly pending: boolean } | undefined;

  /** Makes a clock that stands at 0. */
  constructor(options: VirtualClockOptions = {}) {
    checkOptions('new VirtualClock', options, '{ patience: 100 }');
    const { patience = 100, globals = false, epoch = Date.now(), simulated = false } = options;
    if (!simulated) checkOptionNames('new VirtualClock', options, OPTIONS, { now: 'Write epoch.' });
    checkTime('The patience of a VirtualClock', patience);
    if (patience < 0) throw new RangeError(`The patience of a VirtualClock got ${patience}. Pass 0 or more.`);
    checkFlag('The globals option of a VirtualClock', globals);
    if (typeof epoch === 'string' || !Number.isFinite(Number(epoch))) {
      throw new TypeError(`The epoch of a VirtualClock got ${show(epoch)}. Pass a Date, or its milliseconds.`);
    }
    if (!globals && options.epoch !== undefined) warnIgnoredOption('new VirtualClock', 'epoch', 'Add globals: true.');
    this.#patience = patience;
    this.#epoch = globals ? Number(epoch) : undefined;
    this.#simulated = simulated;
  }

  /** The virtual time in milliseconds. */
  now(): number {
    return this.#now;
  }

  /** @internal */
  advance(ms: number): void {
    this.#now += ms;
  }

  /** @internal */
  attach(scheduler: Scheduler): () => void {
    const isOurs = (): boolean => enteredScope()?.scheduler === scheduler;
    const activity = testHooks?.watchActivity(() => {
      if (isOurs()) this.#lastActive = realTime();
    });
    const work = this.#simulated || this.#epoch !== undefined ? testHooks?.watchWork(isOurs) : undefined;
    const restoreGlobals =
      this.#epoch === undefined ? undefined : driveGlobals(scheduler, this.#epoch, this.#simulated);
    [this.#activity, this.#work] = [activity, work];
    work?.hook.enable();
    return () => {
      activity?.disable();
      work?.hook.disable();
      restoreGlobals?.();
    };
  }

  /**
   * A foreign promise that only a virtual timer or a simulated socket will settle looks like one that awaits real I/O.
   * So where there are such, it takes some sign of real I/O to make the clock wait.
   * @internal
   */
  awaitsOutside(scheduler: Scheduler): boolean {
    const working = this.#work?.pending ?? false;
    if (this.#simulated) return working;
    if (!scheduler.externalWaits.any) return false;
    return working || !VirtualTimeout.anyOn(scheduler) || (testHooks?.hasOpenConnection() ?? false);
  }

  /** @internal */
  approach(deadline: number, outside: boolean, silence: number): number {
    if (deadline <= this.#now) return 0;
    const delay = outside ? this.#patienceLeft(deadline - this.#now, silence) : 0;
    if (delay > 0) {
      // This hook sees every promise of the process, so it is on only while the clock waits.
      this.#activity?.enable();
      return this.#simulated ? POLL : delay;
    }
    this.#activity?.disable();
    this.#now = deadline;
    return 0;
  }

  /** Foreign code that keeps running renews the patience, but only until the timer would be due on the real clock. */
  #patienceLeft(distance: number, silence: number): number {
    const renewed = this.#patience - (realTime() - this.#lastActive);
    return Math.max(this.#patience - silence, Math.min(renewed || 0, distance - silence));
  }
}

/** @internal */
export function checkFlag(what: string, value: unknown): asserts value is boolean {
  if (typeof value !== 'boolean') throw new TypeError(`${what} got ${show(value)}. Pass true or false.`);
}
