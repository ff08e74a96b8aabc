import { performance } from 'node:perf_hooks';

/** Milliseconds from an arbitrary start, whatever clock a loop runs on. */
export function realTime(): number {
  return performance.now();
}
