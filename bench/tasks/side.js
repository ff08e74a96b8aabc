// node side.js LIBRARY WORKLOAD SIZE: prints the cost of one operation.
// It repeats the workload, drops the first half of the runs as warm-up, and takes the median of the rest.
const MOST_RUNS = 10;
const BUDGET_MS = 4000;

const [library, workload, sizeText] = process.argv.slice(2);
const size = Number(sizeText);
const workloads = await import(`./${library}.js`);

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

if (workload === 'heap') {
  await workloads.cancel(100, () => {});
  const before = heapUsed();
  await workloads.cancel(size, () => console.log((heapUsed() - before) / size));
} else {
  const times = [];
  const deadline = performance.now() + BUDGET_MS;
  while (times.length < MOST_RUNS && performance.now() < deadline) {
    const start = performance.now();
    await workloads[workload](size, () => {});
    times.push(performance.now() - start);
  }
  const warm = times.slice(times.length >> 1).sort((a, b) => a - b);
  console.log((warm[warm.length >> 1] * 1e6) / size);
}
