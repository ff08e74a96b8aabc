import type { QueueStatus } from './protocol/exchange.js';

/** What a `RedisQueue` holds at one instant, over all processes. */
export interface RedisQueueStats {
  /** Items that a consumer could take now. */
  waiting: number;
  /** Items that sit out the `delay` of their `put`, or the pause after a failure. */
  delayed: number;
  /** Items that consumers are working on. */
  leased: number;
  /** Dead letters. */
  dead: number;
  /**
   * How many milliseconds ago the oldest unfinished item joined the queue, or 0 if there is none. An item with a `delay`
   * joins when that has passed.
   */
  oldestAge: number;
}

/** @internal */
export function statsOf({ ready, delayed, paused, unfinished, dead = 0, oldestAge = 0 }: QueueStatus): RedisQueueStats {
  return { waiting: ready, delayed: delayed + paused, leased: unfinished - ready - delayed - paused, dead, oldestAge };
}
