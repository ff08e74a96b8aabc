import { realTime } from '../../host/index.js';
import { share } from '../../util/share.js';
import { clockLead, fakeTimers } from './fake-timers.js';

/** A loop's source of time. `VirtualClock` is the alternative to the real one. */
export interface Clock {
  /** The time in milliseconds, from an arbitrary start. It never goes back. */
  now(): number;
  /**
   * Asked by an idle loop: how many real milliseconds remain until `deadline`?
   * @param outside whether some task waits on the outside world
   * @param silence real milliseconds since anything happened on the loop
   * @internal
   */
  approach(deadline: number, outside: boolean, silence: number): number;
  /**
   * Called when a loop first starts on it. What it returns is called when that loop closes.
   * @internal
   */
  attach?(scheduler: object): () => void;
  /**
   * Whether something real may yet wake an idle loop. Without this method, any external wait counts.
   * @internal
   */
  awaitsOutside?(scheduler: object): boolean;
}

/**
 * The deadlines that `approach` gets are by {@link realTime}, without the lead.
 * @internal
 */
export const REAL_CLOCK: Clock = /* @__PURE__ */ share<Clock>('clock', () => ({
  now: () => fakeTimers()?.now() ?? realTime() + clockLead(),
  approach: (deadline) => deadline - realTime(),
}));
