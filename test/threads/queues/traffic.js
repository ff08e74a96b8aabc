// A producer or a consumer in a plain Worker. Each mixes blocking and async calls, timeouts and cancellations.
import assert from 'node:assert/strict';
import { workerData } from 'node:worker_threads';
import { QueueEmpty, QueueFull, QueueShutDown, TimeoutError, timeout } from 'asyncio-ts';
import { SharedQueue } from 'asyncio-ts/threads';

const { role, handle, seed, nextId, sent, received, ordered, started } = workerData;
const queue = SharedQueue.from(handle);

let state = seed + 1;
function random(below) {
  state = (state * 48_271) % 2_147_483_647;
  return state % below;
}

const fillingOf = (id) => `${id},`.repeat(id % 97 === 0 ? 300 : id % 5);

/** Calls `put` or `get` in a random manner until it happens. */
async function persist(method, ...args) {
  for (;;) {
    const options = { timeout: random(4) / 4 };
    try {
      switch (random(6)) {
        case 0:
          return await queue[method](...args);
        case 1:
          return await queue[method](...args, options);
        case 2:
          return await timeout(options.timeout, () => queue[method](...args));
        case 3:
          return queue[`${method}Sync`](...args, options);
        default:
          return queue[`${method}Sync`](...args);
      }
    } catch (error) {
      if (![QueueEmpty, QueueFull, TimeoutError].some((Type) => error instanceof Type)) throw error;
    }
  }
}

async function produce() {
  for (let id = Atomics.add(nextId, 0, 1); id < sent.length; id = Atomics.add(nextId, 0, 1)) {
    await persist('put', [seed, id, fillingOf(id)]);
    Atomics.store(sent, id, 1);
  }
}

async function consume() {
  const latest = new Map();
  for (;;) {
    const [producer, id, filling] = await persist('get');
    Atomics.add(received, id, 1);
    assert.equal(filling, fillingOf(id));
    if (ordered) assert.ok(id > (latest.get(producer) ?? -1), 'out of order');
    latest.set(producer, id);
    queue.taskDone();
  }
}

Atomics.store(started, 0, 1);
await { produce, consume }[role]().catch((error) => {
  if (!(error instanceof QueueShutDown)) throw error;
});
