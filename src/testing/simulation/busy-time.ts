import type { VirtualClock } from '../clock/virtual-clock.js';
import type { Trial } from '../explore/trial.js';

/** What one event sets off is over in fewer turns than this, and takes no time. */
const FREE_TURNS = 64;
const TURNS_PER_MILLISECOND = 8;

/**
 * Lets time pass while the loop is never idle. Otherwise a task that polls, or streams without end, would keep every
 * packet and timer from arriving. It counts turns and not steps, so many tasks that wake together take no time.
 */
export function chargeBusyTime(trial: Trial): void {
  const clock = trial.loop.root.scheduler.clock as VirtualClock;
  let [time, turns, turnStart] = [0, 0, 0];
  trial.onStep = ({ readyAt }) => {
    // Only an idle loop jumps.
    if (clock.now() !== time) turns = 0;
    if (readyAt >= turnStart) {
      turnStart = trial.list.steps;
      if (++turns >= FREE_TURNS && turns % TURNS_PER_MILLISECOND === 0) clock.advance(1);
    }
    time = clock.now();
  };
}
