// A seed is a whole plan for one run, packed into a safe integer, so that the seed alone replays it.

export type Strategy = 'default' | 'random' | 'pct';

export interface Plan {
  strategy: Strategy;
  /** Starts the random choices. */
  entropy: number;
  /** The base-2 logarithm of the number of steps that a run is expected to take, rounded up. */
  length: number;
  /** Which chance to cancel the chosen task is taken, counting from 1. 0 takes none. */
  cancelAt: number;
}

const STRATEGIES: readonly Strategy[] = ['default', 'random', 'pct'];
export const ENTROPIES: number = 2 ** 24;
const LENGTHS = 32;
export const MOST_CANCEL_POINTS: number = 2 ** 20;

export function seedOf({ strategy, entropy, length, cancelAt }: Plan): number {
  return ((cancelAt * LENGTHS + length) * ENTROPIES + entropy) * STRATEGIES.length + STRATEGIES.indexOf(strategy);
}

export function planOf(seed: number): Plan {
  let rest = seed;
  const digit = (base: number): number => {
    const value = rest % base;
    rest = (rest - value) / base;
    return value;
  };
  const strategy = STRATEGIES[digit(STRATEGIES.length)] as Strategy;
  return { strategy, entropy: digit(ENTROPIES), length: digit(LENGTHS), cancelAt: rest };
}

/** A repeatable stream of numbers in [0, 1): a counter put through an integer hash. */
export function randomFrom(seed: number): () => number {
  const scramble = (value: number): number => {
    let bits = Math.imul(value ^ (value >>> 16), 0x7feb352d);
    bits = Math.imul(bits ^ (bits >>> 15), 0x846ca68b);
    return (bits ^ (bits >>> 16)) >>> 0;
  };
  const key = scramble(seed + 1);
  let count = 0;
  return () => scramble(key ^ scramble(++count)) / 2 ** 32;
}
