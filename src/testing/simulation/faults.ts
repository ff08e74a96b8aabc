// Faults that the seed chooses.
import { sleep } from '../../tasks/sleep.js';
import { drawFrom } from '../network/conditions.js';
import type { Host } from './host.js';

/** What can go wrong. A partition or a hold is between two hosts, and is one way half of the time. */
export type FaultKind = 'partition' | 'hold' | 'reset' | 'crash';

/** The options of `Simulation.withFaults`. Times are milliseconds: one, or the least and the most. */
export interface FaultOptions {
  /** The default is all of them. */
  kinds?: readonly FaultKind[] | undefined;
  /** The hosts that faults happen to. The default is all that have been made so far. */
  hosts?: readonly (Host | string)[] | undefined;
  /** The time before each fault. The default is `[0, 1000]`. */
  interval?: number | readonly [least: number, most: number] | undefined;
  /** The time until a fault is mended. The default is `[0, 1000]`. */
  duration?: number | readonly [least: number, most: number] | undefined;
}

/** @internal */
export const FAULT_KINDS: readonly FaultKind[] = ['partition', 'hold', 'reset', 'crash'];

/**
 * Causes one fault after another until it is cancelled, and mends each. `cause` returns the function that does that.
 * @internal
 */
export async function causeFaults(
  { interval = [0, 1000], duration = [0, 1000] }: FaultOptions,
  random: () => number,
  cause: () => () => void,
): Promise<never> {
  for (;;) {
    await sleep(drawFrom(interval, random));
    const mend = cause();
    try {
      // Some time always passes, or faults without end would keep the clock from moving.
      await sleep(Math.max(drawFrom(duration, random), 1));
    } finally {
      mend();
    }
  }
}
