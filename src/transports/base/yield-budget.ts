import { REAL_CLOCK } from '../../core/scheduler/clock.js';
import type { Scheduler } from '../../core/scheduler/scheduler.js';

const LONGEST_STRIDE = 16;
/** A test must run the same way every time, so on a virtual clock operations are counted and not timed. */
const VIRTUAL_STRIDE = 1024;

/**
 * Tells operations that keep finishing at once when to give way. Reading the clock costs a good part of a short read,
 * so it is read less often while the operations prove quick.
 */
export class YieldBudget {
  #stride = 1;
  #count = 0;

  due(scheduler: Scheduler): boolean {
    if (++this.#count < (scheduler.clock === REAL_CLOCK ? this.#stride : VIRTUAL_STRIDE)) return false;
    this.#count = 0;
    const due = scheduler.clock !== REAL_CLOCK || scheduler.overdue();
    this.#stride = due ? 1 : Math.min(2 * this.#stride, LONGEST_STRIDE);
    return due;
  }
}
