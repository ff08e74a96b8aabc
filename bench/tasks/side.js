// node side.js LIBRARY WORKLOAD SIZE: prints the cost of one operation.
import { timeRuns } from '../harness/time-runs.js';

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
  console.log(await timeRuns(size, () => workloads[workload](size, () => {})));
}
