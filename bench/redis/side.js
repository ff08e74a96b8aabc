// node side.js SIDE PORT CONCURRENCY SIZE
// That many producers put small objects one by one, while as many consumers take and acknowledge them.
// Prints the microseconds for each item, from the first put until Redis has deleted the last item.
import assert from 'node:assert/strict';

const [side, ...numbers] = process.argv.slice(2);
const [port, concurrency, size] = numbers.map(Number);
const name = `bench-${process.pid}`;
const several = (work) => Array(concurrency).fill(work);
let next = 0;
let sum = 0;

const producer = (put) => async () => {
  while (next < size) await put({ id: next++, url: 'https://example.org/page', depth: 2 });
};

/** `work` runs the consumers on the handle that it is given. */
async function ours(work) {
  const { gather, run } = await import('../../dist/node/index.mjs');
  const { RedisQueue } = await import('../../dist/node/redis.mjs');
  return run(async () => {
    // As with BullMQ, the producers and the consumers have connections of their own.
    const connect = () => RedisQueue.connect({ url: `redis://127.0.0.1:${port}`, name });
    const [queue, worker] = [await connect(), await connect()];
    const consumers = work(worker);
    const start = performance.now();
    await gather(several(producer((item) => queue.put(item))));
    await queue.join();
    const elapsed = performance.now() - start;
    await queue.delete();
    await consumers;
    return elapsed;
  });
}

async function withConsume(worker) {
  const { consume } = await import('../../dist/node/index.mjs');
  const handle = async (item) => {
    sum += item.id;
  };
  await consume(worker, handle, { concurrency });
}

async function withLoops(worker) {
  const { gather } = await import('../../dist/node/index.mjs');
  const loop = async () => {
    for await (const item of worker) {
      sum += item.id;
      await worker.taskDone();
    }
  };
  await gather(several(loop));
}

async function bullmq() {
  const { Queue, Worker } = await import('bullmq');
  const connection = { host: '127.0.0.1', port };
  const queue = new Queue(name, { connection, defaultJobOptions: { removeOnComplete: true } });
  const consume = async (job) => {
    sum += job.data.id;
  };
  const worker = new Worker(name, consume, { connection, concurrency });
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
  let left = size;
  const finished = new Promise((resolve) => worker.on('completed', () => --left === 0 && resolve()));
  const start = performance.now();
  await Promise.all(several(producer((item) => queue.add('item', item))).map((produce) => produce()));
  await finished;
  const elapsed = performance.now() - start;
  await worker.close();
  await queue.obliterate();
  await queue.close();
  return elapsed;
}

const elapsed = await { consume: () => ours(withConsume), loops: () => ours(withLoops), bullmq }[side]();
assert.equal(sum, (size * (size - 1)) / 2);
console.log((elapsed * 1000) / size);
