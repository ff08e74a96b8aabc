import { isDeepStrictEqual } from 'node:util';
import { nameError } from '../core/errors.js';
import { checkCount, checkFunction, checkOptions, show } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { ENTROPIES, MOST_CANCEL_POINTS, type Plan, planOf, randomFrom, seedOf } from './plan.js';
import { type Limits, Trial } from './trial.js';

/** The options of {@link explore}. */
export interface ExploreOptions {
  /** How many schedules to try. The default is 1,000. */
  runs?: number | undefined;
  /** Chooses the set of schedules. The default is 0, so a test gives the same result every time. */
  seed?: number | undefined;
  /** Runs only the schedule of a failure's `seed`. */
  replay?: number | undefined;
  /** How to choose what runs next. By default the two take turns. */
  strategy?: 'random' | 'pct' | undefined;
  /** The name of a task to cancel at each of its waits in turn: once as it waits, and once just before it resumes. */
  cancel?: string | undefined;
  /** A run with more steps than this fails as endless. The default is 100,000. */
  maxSteps?: number | undefined;
}

const STEPS_SHOWN = 40;

/** A schedule under which the program failed. The `cause` is what it threw or reported, or a `DeadlockError`. */
export class ExplorationError extends Error {
  /** Pass it as `replay` to run this schedule again. */
  readonly seed: number;
  /** Which run failed, counting from 1. */
  readonly run: number;
  /** The steps that led to the failure. */
  readonly steps: readonly string[];
  /** Whether a second run under the same seed did the same. */
  readonly deterministic: boolean;

  static {
    nameError(ExplorationError, 'ExplorationError');
  }

  /** @internal */
  constructor(seed: number, run: number, trial: Trial, deterministic: boolean, cancel: string | undefined) {
    const cause = trial.failure?.cause;
    const shown = trial.steps.slice(-STEPS_SHOWN).map((step) => `  ${step}`);
    const replay = `{ replay: ${seed}${cancel === undefined ? '' : `, cancel: ${show(cancel)}`} }`;
    const lines = [
      trial.failure &&
        `Run ${run} failed with ${cause instanceof Error ? `${cause.name}: ${cause.message}` : show(cause)}`,
      shown.length < trial.steps.length ? `The last ${shown.length} of ${trial.steps.length} steps:` : 'Steps:',
      ...shown,
      deterministic
        ? `Replay it with explore(main, ${replay}).`
        : `The program is not deterministic: it did not repeat itself under ${replay}. ` +
          'Keep its state inside main, and replace random numbers, real time and real I/O.',
    ];
    super(lines.filter(Boolean).join('\n'), { cause });
    this.seed = seed;
    this.run = run;
    this.steps = trial.steps;
    this.deterministic = deterministic;
  }
}

function checkSeed(name: string, value: unknown): void {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return;
  throw new RangeError(`The ${name} option of explore got ${show(value)}. Pass a whole number of 0 or more.`);
}

/** Runs `plan` again, and throws if `first` failed or the two differ. */
async function confirm(main: () => unknown, plan: Plan, limits: Limits, first: Trial, run: number): Promise<void> {
  const second = await new Trial(plan, limits).run(main);
  const same = !first.failure === !second.failure && isDeepStrictEqual(first.signature, second.signature);
  if (same && !first.failure) return;
  throw new ExplorationError(seedOf(plan), run, first.failure ? first : second, same, limits.cancel);
}

/**
 * Runs `main` on a virtual clock under many legal schedules, the default one first, and gives how many it tried.
 * It varies which ready task runs next and the order of equal timers. Locks and queues stay fair.
 * @throws {ExplorationError} for the first run that throws, deadlocks, never ends, or reports an error to its loop.
 */
export async function explore(main: () => unknown, options: ExploreOptions = {}): Promise<{ runs: number }> {
  checkFunction('explore', main);
  checkOptions('explore', options, '{ runs: 100 }');
  checkOptionNames('explore', options, ['runs', 'seed', 'replay', 'strategy', 'cancel', 'maxSteps']);
  const { runs = 1000, seed = 0, replay, strategy, cancel, maxSteps = 100_000 } = options;
  checkCount('The runs option of explore', runs, 1);
  checkCount('The maxSteps option of explore', maxSteps, 1);
  checkSeed('seed', seed);
  if (strategy !== undefined && strategy !== 'random' && strategy !== 'pct') {
    throw new RangeError(`The strategy option of explore got ${show(strategy)}. Pass 'random' or 'pct'.`);
  }
  if (cancel !== undefined && typeof cancel !== 'string') {
    throw new TypeError(`The cancel option of explore got ${show(cancel)}. Pass the name of a task.`);
  }
  const limits = { maxSteps, cancel };

  if (replay !== undefined) {
    checkSeed('replay', replay);
    const plan = planOf(replay);
    if (plan.cancelAt > 0 && cancel === undefined) {
      throw new TypeError(`The seed ${replay} cancels a task. Pass the same cancel option as when it failed.`);
    }
    await confirm(main, plan, limits, await new Trial(plan, limits).run(main), 1);
    return { runs: 1 };
  }

  const random = randomFrom(seed);
  let run = 0;
  const attempt = async (plan: Plan): Promise<Trial> => {
    run++;
    const trial = await new Trial(plan, limits).run(main);
    if (trial.failure) await confirm(main, plan, limits, trial, run);
    return trial;
  };

  const plain: Plan = { strategy: 'default', entropy: 0, length: 0, cancelAt: 0 };
  const first = await attempt(plain);
  if (cancel !== undefined && !first.sawChosenTask) {
    throw new RangeError(`explore saw no task named ${show(cancel)}. Name it with createTask(fn, { name }).`);
  }
  let points = Math.min(first.cancelPoints, MOST_CANCEL_POINTS);
  for (let cancelAt = 1; cancelAt <= points; cancelAt++) await attempt({ ...plain, cancelAt });

  const length = Math.min(31, Math.ceil(Math.log2(first.signature.length)));
  while (run < runs) {
    const entropy = Math.floor(random() * ENTROPIES);
    const cancelAt = Math.floor(random() * (points + 1));
    const trial = await attempt({ strategy: strategy ?? (run % 2 ? 'random' : 'pct'), entropy, length, cancelAt });
    points = Math.min(Math.max(points, trial.cancelPoints), MOST_CANCEL_POINTS);
  }
  return { runs: run };
}
