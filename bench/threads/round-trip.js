// The main thread sends a number and waits for a worker to send it back. Prints microseconds for each trip.
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

const [side, size] = isMainThread ? process.argv.slice(2) : [workerData.side];
const { SharedQueue } = side === 'port' ? {} : await import('../../dist/node/threads.mjs');

if (isMainThread) {
  const [there, back] = SharedQueue ? [new SharedQueue(), new SharedQueue()] : [];
  const worker = new Worker(new URL(import.meta.url), { workerData: { side, handles: [there?.handle, back?.handle] } });
  const travel = {
    blocking(count) {
      for (let left = count; left > 0; left--) {
        there.putSync(left);
        back.getSync();
      }
    },
    async async(count) {
      for (let left = count; left > 0; left--) {
        await there.put(left);
        await back.get();
      }
    },
    port: (count) =>
      new Promise((resolve) => {
        worker
          .removeAllListeners('message')
          .on('message', (left) => (left > 1 ? worker.postMessage(left - 1) : resolve()));
        worker.postMessage(count);
      }),
  }[side];
  await travel(5000);
  const start = performance.now();
  await travel(Number(size));
  console.log(((performance.now() - start) * 1e3) / size);
  await worker.terminate();
} else if (SharedQueue) {
  const [there, back] = workerData.handles.map((handle) => SharedQueue.from(handle));
  for (const item of there) back.putSync(item);
} else {
  parentPort.on('message', (item) => parentPort.postMessage(item));
}
