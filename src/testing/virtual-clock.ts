import type { Clock } from '../core/scheduler/clock.js';
import { checkOptions, checkTime } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';

/** The options of a {@link VirtualClock}. */
export interface VirtualClockOptions {
  /** While a task waits on the outside world, the real milliseconds of silence before a jump. The default is 100. */
  patience?: number | undefined;
}

/** A clock for `run(main, { clock })` that starts at 0 and jumps to the next timer whenever no task can run. */
export class VirtualClock implements Clock {
  readonly #patience: number;
  #now = 0;

  /** Makes a clock that stands at 0. */
  constructor(options: VirtualClockOptions = {}) {
    checkOptions('new VirtualClock', options, '{ patience: 100 }');
    checkOptionNames('new VirtualClock', options, ['patience']);
    const { patience = 100 } = options;
    checkTime('The patience of a VirtualClock', patience);
    if (patience < 0) throw new RangeError(`The patience of a VirtualClock got ${patience}. Pass 0 or more.`);
    this.#patience = patience;
  }

  /** The virtual time in milliseconds. */
  now(): number {
    return this.#now;
  }

  /** @internal */
  approach(deadline: number, outside: boolean, silence: number): number {
    if (deadline <= this.#now) return 0;
    if (outside && silence < this.#patience) return this.#patience - silence;
    this.#now = deadline;
    return 0;
  }
}
