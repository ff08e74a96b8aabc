import { recordTrace } from '../../diagnostics/trace.js';
import { checkCount, checkFunction, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { GLOBALS } from '../clock/globals.js';
import { checkFlag } from '../clock/virtual-clock.js';
import { ExplorationError } from './exploration-error.js';
import { ENTROPIES, MOST_CANCEL_POINTS, type Plan, planOf, randomFrom, seedOf } from './plan.js';
import { type Program, Trial, type TrialSettings } from './trial.js';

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
  /** Whether `Date`, `setTimeout` and the like follow the virtual clock, as for a `VirtualClock`. The default is false. */
  globals?: boolean | undefined;
  /** A file to which a failed run is written, as `recordTrace` would. */
  trace?: string | URL | undefined;
}

/** @internal */
export const EXPLORE_OPTIONS: readonly string[] = [
  'runs',
  'seed',
  'replay',
  'strategy',
  'cancel',
  'maxSteps',
  'globals',
  'trace',
];

function checkSeed(action: string, name: string, value: unknown): void {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return;
  throw new RangeError(`The ${name} option of ${action} got ${show(value)}. Pass a whole number of 0 or more.`);
}

/** Runs `plan` again, and throws if `first` failed or the two differ. */
async function confirm(
  program: Program,
  plan: Plan,
  settings: TrialSettings,
  first: Trial,
  run: number,
): Promise<void> {
  const second = new Trial(plan, settings);
  const trace = settings.trace === undefined ? undefined : recordTrace({ loop: second.loop });
  await second.run(program);
  const same =
    !first.failure === !second.failure && JSON.stringify(first.signature) === JSON.stringify(second.signature);
  if (same && !first.failure) return;
  await trace?.write(settings.trace as string | URL);
  throw new ExplorationError(seedOf(plan), run, first.failure ? first : second, same, settings);
}

/**
 * Runs `main` on a virtual clock under many legal schedules, the default one first, and gives how many it tried.
 * It varies which ready task runs next and the order of equal timers. Locks and queues stay fair.
 * @throws {ExplorationError} for the first run that throws, deadlocks, never ends, or reports an error to its loop.
 */
export async function explore(main: () => unknown, options: ExploreOptions = {}): Promise<{ runs: number }> {
  checkFunction('explore', main);
  checkOptions('explore', options, '{ runs: 100 }');
  checkOptionNames('explore', options, EXPLORE_OPTIONS);
  return await search('explore', () => main(), options);
}

/**
 * Checks the options that `explore` and `simulate` share, and runs their trials.
 * @internal
 */
export async function search(
  action: TrialSettings['action'],
  program: Program,
  options: ExploreOptions,
): Promise<{ runs: number }> {
  const { runs = 1000, seed = 0, replay, strategy, cancel, maxSteps = 100_000, globals = false, trace } = options;
  checkCount(`The runs option of ${action}`, runs, 1);
  checkCount(`The maxSteps option of ${action}`, maxSteps, 1);
  checkFlag(`The globals option of ${action}`, globals);
  checkSeed(action, 'seed', seed);
  if (strategy !== undefined && strategy !== 'random' && strategy !== 'pct') {
    throw new RangeError(`The strategy option of ${action} got ${show(strategy)}. Pass 'random' or 'pct'.`);
  }
  if (cancel !== undefined && typeof cancel !== 'string') {
    throw new TypeError(`The cancel option of ${action} got ${show(cancel)}. Pass the name of a task.`);
  }
  if (trace !== undefined && typeof trace !== 'string' && !(trace instanceof URL)) {
    throw new TypeError(`The trace option of ${action} got ${show(trace)}. Pass a path, such as 'failure.json'.`);
  }
  if (replay !== undefined) checkSeed(action, 'replay', replay);
  const settings = { action, maxSteps, cancel, globals, trace };
  // Held for the whole search, they are installed once and not for each run.
  const release = globals ? GLOBALS.hold() : undefined;
  try {
    if (replay === undefined) return { runs: await tryPlans(program, settings, runs, seed, strategy) };
    await replayPlan(program, settings, replay);
    return { runs: 1 };
  } finally {
    release?.();
  }
}

async function replayPlan(program: Program, settings: TrialSettings, seed: number): Promise<void> {
  const plan = planOf(seed);
  if (plan.cancelAt > 0 && settings.cancel === undefined) {
    throw new TypeError(`The seed ${seed} cancels a task. Pass the same cancel option as when it failed.`);
  }
  await confirm(program, plan, settings, await new Trial(plan, settings).run(program), 1);
}

async function tryPlans(
  program: Program,
  settings: TrialSettings,
  runs: number,
  seed: number,
  strategy: ExploreOptions['strategy'],
): Promise<number> {
  const { action, cancel } = settings;
  const random = randomFrom(seed);
  let run = 0;
  const attempt = async (plan: Plan): Promise<Trial> => {
    run++;
    const trial = await new Trial(plan, settings).run(program);
    if (trial.failure) await confirm(program, plan, settings, trial, run);
    return trial;
  };

  const plain: Plan = { strategy: 'default', entropy: seed % ENTROPIES, length: 0, cancelAt: 0 };
  const first = await attempt(plain);
  if (cancel !== undefined && !first.sawChosenTask) {
    throw new RangeError(`${action} saw no task named ${show(cancel)}. Name it with createTask(fn, { name }).`);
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
  return run;
}
