import { nodeModule } from './modules.js';
import { hostProcess } from './process.js';

/** Loading it is a tenth of the cost of importing the library, so that waits until a loop first runs. */
function realPerformance(): { now(): number } {
  return nodeModule('node:perf_hooks').performance;
}

/** Fake timers replace the global `performance`, and some of them the `now` of the real one too. */
export function isPerformanceFaked(): boolean {
  return globalThis.performance !== realPerformance();
}

let now = (): number => {
  const performance = realPerformance();
  now = isPerformanceFaked() ? () => hostProcess.uptime() * 1000 : performance.now.bind(performance);
  return now();
};

/** Milliseconds from an arbitrary start, whatever clock a loop runs on and whatever a test has faked. */
export function realTime(): number {
  return now();
}
