import { performance } from 'node:perf_hooks';
import { hostProcess } from './host.js';

/** Fake timers replace the global `performance`, and some of them the `now` of the real one too. */
export function isPerformanceFaked(): boolean {
  return globalThis.performance !== (performance as unknown);
}

/** Milliseconds from an arbitrary start, whatever clock a loop runs on and whatever a test has faked. */
export const realTime: () => number = isPerformanceFaked()
  ? () => hostProcess.uptime() * 1000
  : performance.now.bind(performance);
