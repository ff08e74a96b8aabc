// node side.js WORKLOAD SIZE: the cost of one operation while SIZE items or waiters are in place.
import { createTask, getRunningLoop, PriorityQueue, Queue, run, sleep } from '../../dist/node/index.mjs';

const size = Number(process.argv[3]);
/** Every index once, in an order with no locality. The stride is a prime that divides no size. */
const scattered = Array.from({ length: size }, (_, index) => (index * 7919) % size);

const fillAndEmpty = (queue) => async () => {
  for (const item of scattered) await queue.put(item);
  while (!queue.empty()) await queue.get();
};

async function withGetters(act) {
  const queue = new Queue();
  const getters = scattered.map(() => createTask(() => queue.get()));
  await sleep(0);
  return async () => {
    for (const index of scattered) act(queue, getters[index]);
    await sleep(0);
  };
}

/** Each sets up, and gives the part to time. */
const WORKLOADS = {
  items: () => fillAndEmpty(new Queue()),
  priorities: () => fillAndEmpty(new PriorityQueue()),
  wake: () => withGetters((queue) => queue.putNowait(0)),
  withdraw: () => withGetters((_, getter) => getter.cancel()),
  timers: () => () => {
    const handles = scattered.map((delay) => getRunningLoop().callLater(60_000 + delay, console.log));
    for (const handle of handles) handle.cancel();
  },
};

await run(async () => {
  const work = await WORKLOADS[process.argv[2]]();
  globalThis.gc();
  const start = performance.now();
  await work();
  console.log(((performance.now() - start) * 1e6) / size);
});
