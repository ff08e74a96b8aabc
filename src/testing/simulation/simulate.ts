import { hangsUp } from '../../host/index.js';
import { checkFunction, checkOptions } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { EXPLORE_OPTIONS, type ExploreOptions, search } from '../explore/explore.js';
import type { Trial } from '../explore/trial.js';
import { CONDITION_NAMES, changeConditions, DEFAULT_CONDITIONS, type LinkConditions } from '../network/conditions.js';
import { machines } from '../network/machine.js';
import { INTERCEPTS } from '../node/intercept.js';
import { prepareUndici } from '../node/undici.js';
import { chargeBusyTime } from './busy-time.js';
import { Cluster } from './cluster.js';
import { Simulation } from './simulation.js';

/** The options of {@link simulate}: those of `explore`, and the conditions with which every link starts. */
export interface SimulateOptions extends ExploreOptions, LinkConditions {
  /** A run with more steps than this fails as endless. The default is 1,000,000. */
  maxSteps?: number | undefined;
  /** Whether `Date`, `setTimeout` and the like follow the virtual clock. The default is true. */
  globals?: boolean | undefined;
}

const REMEDIES = { faults: 'Call sim.withFaults(fn, options).', hosts: 'Call sim.host(name, main).' };

/**
 * Runs `main` as `explore` does, on a simulated network whose latencies and faults also come from each run's seed.
 * `main` is itself on a host, named `main`. When it ends, the other hosts stop.
 * @throws {ExplorationError} for the first run that fails, or that uses something which cannot be simulated.
 */
export async function simulate(
  main: (sim: Simulation) => unknown,
  options: SimulateOptions = {},
): Promise<{ runs: number }> {
  // The simulation stands on the same insides of Node as automatic hang-up. Elsewhere, calls would reach the real network.
  if (!hangsUp) throw new Error('simulate cannot replace the network of this host. Run this test on Node.js.');
  checkFunction('simulate', main);
  checkOptions('simulate', options, '{ runs: 100 }');
  checkOptionNames('simulate', options, [...EXPLORE_OPTIONS, ...CONDITION_NAMES], REMEDIES);
  const conditions = changeConditions('simulate', DEFAULT_CONDITIONS, options);
  const { maxSteps = 1_000_000, globals = true } = options;

  const program = async (trial: Trial): Promise<void> => {
    const cluster = new Cluster(trial, conditions);
    chargeBusyTime(trial);
    try {
      await machines.run(cluster.main, main, new Simulation(cluster));
    } finally {
      cluster.end();
    }
  };
  await prepareUndici();
  const release = INTERCEPTS.hold();
  try {
    return await search('simulate', program, { ...options, maxSteps, globals });
  } finally {
    release();
  }
}
