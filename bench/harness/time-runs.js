const MOST_RUNS = 10;
const BUDGET_MS = 4000;

/** Repeats `run`, drops the first half of the runs as warm-up, and gives the median nanoseconds for one of `size` operations. */
export async function timeRuns(size, run) {
  const times = [];
  const deadline = performance.now() + BUDGET_MS;
  while (times.length < MOST_RUNS && performance.now() < deadline) {
    const start = performance.now();
    await run();
    times.push(performance.now() - start);
  }
  const warm = times.slice(times.length >> 1).sort((a, b) => a - b);
  return (warm[warm.length >> 1] * 1e6) / size;
}
