import { realTime } from '../../host/index.js';

/** How many milliseconds may lie between the end of `taskDone` and the next turn of a loop that does nothing else. */
const AT_ONCE = 1;

/**
 * Watches one `for await` loop, to tell whether it asks for the next item as soon as `taskDone` returns. If it does, that
 * item can come with the acknowledgement, which saves one of its two round trips.
 */
export class LoopPace {
  /** Whether its last turn began that way. */
  prompt = false;
  #acknowledged = -Infinity;

  noteNext(): void {
    this.prompt = realTime() - this.#acknowledged < AT_ONCE;
  }

  noteTaskDone(): void {
    this.#acknowledged = -Infinity;
  }

  readonly noteAcknowledged = (): void => {
    this.#acknowledged = realTime();
  };
}
