import { type Plan, randomFrom } from './plan.js';

/** An entry that may run next. */
export interface Candidate {
  /** The task that it belongs to, or whatever stands for one. */
  readonly actor: unknown;
  /** How many steps had run when it became ready. */
  readonly readyAt: number;
}

/** Gives the index of the candidate to run as step number `step`. The candidates are in order of arrival. */
export type Chooser = (candidates: readonly Candidate[], step: number) => number;

/** A run looks for bugs of depth 1 to this, where the depth is how many orderings must all go one way. */
const DEEPEST = 3;

/**
 * Probabilistic concurrency testing. Each task gets a random priority and the highest runs, but at d - 1 random steps
 * the running task drops below all others. With n tasks and k steps, that finds a bug of depth d with a probability
 * of at least 1 / (n * k^(d - 1)).
 */
function pct(random: () => number, expectedSteps: number): Chooser {
  const priorities = new Map<unknown, number>();
  const drops = Array.from({ length: Math.floor(random() * DEEPEST) }, () => Math.floor(random() * expectedSteps));
  const priorityOf = ({ actor }: Candidate): number => {
    if (!priorities.has(actor)) priorities.set(actor, 1 + random());
    return priorities.get(actor) as number;
  };
  return (candidates, step) => {
    // A task that polls with sleep(0) must not starve the task that it waits for.
    if (step - (candidates[0] as Candidate).readyAt > 2 * expectedSteps) return 0;
    const ranks = candidates.map(priorityOf);
    const best = ranks.reduce((top, rank, index) => (rank > (ranks[top] as number) ? index : top), 0);
    if (drops.includes(step)) priorities.set(candidates[best]?.actor, random());
    return best;
  };
}

export function chooserFor({ strategy, entropy, length }: Plan): Chooser {
  const random = randomFrom(entropy);
  if (strategy === 'pct') return pct(random, 2 ** length);
  return strategy === 'random' ? (candidates) => Math.floor(random() * candidates.length) : () => 0;
}
