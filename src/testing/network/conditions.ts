import { show } from '../../util/check.js';
import { checkFlag } from '../clock/virtual-clock.js';

/** How the network between two hosts behaves. The seed decides within these bounds. */
export interface LinkConditions {
  /** How many milliseconds a packet takes: one time, or the least and the most. The default is `[1, 10]`. */
  latency?: number | readonly [least: number, most: number] | undefined;
  /** Whether a stream arrives in other chunks than it was written in, as it may on any network. The default is true. */
  split?: boolean | undefined;
  /** The chance, from 0 to 1, that a datagram is lost. The default is 0. */
  loss?: number | undefined;
  /** The chance that a datagram arrives twice. The default is 0. */
  repeat?: number | undefined;
  /** The chance that a datagram is held up, so that later ones can pass it. The default is 0. */
  reorder?: number | undefined;
}

/** @internal */
export type Conditions = { readonly [K in keyof LinkConditions]-?: NonNullable<LinkConditions[K]> };

/** @internal */
export const DEFAULT_CONDITIONS: Conditions = { latency: [1, 10], split: true, loss: 0, repeat: 0, reorder: 0 };
/** @internal */
export const LOOPBACK_CONDITIONS: Conditions = { ...DEFAULT_CONDITIONS, latency: 0, split: false };
/** @internal */
export const CONDITION_NAMES: readonly string[] = Object.keys(DEFAULT_CONDITIONS);

/**
 * Checks `changes`, and gives `base` with them made.
 * @internal
 */
export function changeConditions(action: string, base: Conditions, changes: LinkConditions): Conditions {
  const { latency = base.latency, split = base.split } = changes;
  const { loss = base.loss, repeat = base.repeat, reorder = base.reorder } = changes;
  checkRange(`The latency of ${action}`, latency);
  checkFlag(`The split option of ${action}`, split);
  for (const [name, chance] of Object.entries({ loss, repeat, reorder })) {
    if (typeof chance === 'number' && chance >= 0 && chance <= 1) continue;
    throw new RangeError(`The ${name} option of ${action} got ${show(chance)}. Pass a chance from 0 to 1.`);
  }
  return { latency, split, loss, repeat, reorder };
}

/** @internal */
export function checkRange(what: string, range: Conditions['latency']): void {
  const [least, most] = Array.isArray(range) ? range : [range, range];
  if (Number.isFinite(least) && Number.isFinite(most) && least >= 0 && least <= most) return;
  throw new RangeError(`${what} got ${show(range)}. Pass milliseconds, such as 20, or a range, such as [5, 50].`);
}

/**
 * A time within `range`. It moves in whole milliseconds, so that events often coincide and their order is explored.
 * @internal
 */
export function drawFrom(range: Conditions['latency'], random: () => number): number {
  if (typeof range === 'number') return range;
  const [least, most] = range;
  return Math.min(most, least + Math.floor(random() * (most - least + 1)));
}
