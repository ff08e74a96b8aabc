// A worker sends items as fast as it can, and the main thread reads them. Prints nanoseconds for each item.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

const ITEMS = {
  number: (index) => index,
  string: (index) => `item-${index}`,
  object: (index) => ({ id: index, name: 'resize', urgent: false, ratio: 0.5 }),
};
const WARM_UP = 50_000;

const [side, items, size] = isMainThread ? process.argv.slice(2) : workerData.args;
const { SharedQueue } = side === 'port' ? {} : await import('../../dist/node/threads.mjs');

if (isMainThread) {
  const queue = SharedQueue && new SharedQueue(1024);
  const worker = new Worker(new URL(import.meta.url), { workerData: { args: [side, items], handle: queue?.handle } });
  const read = {
    blocking(count) {
      for (let left = count; left > 0; left--) queue.getSync();
    },
    async async(count) {
      for (let left = count; left > 0; left--) await queue.get();
    },
    port: (count) =>
      new Promise((resolve) => worker.removeAllListeners('message').on('message', () => --count === 0 && resolve())),
  }[side];
  await once(worker, 'online');
  let elapsed;
  for (const count of [WARM_UP, Number(size)]) {
    const start = performance.now();
    worker.postMessage(count);
    await read(count);
    elapsed = performance.now() - start;
  }
  console.log((elapsed * 1e6) / size);
  await worker.terminate();
} else {
  const queue = SharedQueue?.from(workerData.handle);
  const send = queue ? (item) => queue.putSync(item) : (item) => parentPort.postMessage(item);
  const make = ITEMS[items];
  parentPort.on('message', (count) => {
    for (let index = 0; index < count; index++) send(make(index));
  });
}
