import { after, before } from 'node:test';
import { currentTask } from 'asyncio-ts';
import { RedisQueue } from 'asyncio-ts/redis';
import { queueContract } from '../support/queue-contract.js';
import { startRedis } from '../support/redis.js';
import { needsRedis } from './fixture.js';

let redis;
let count = 0;
before(async () => {
  if (!needsRedis.skip) redis = await startRedis();
});
after(() => redis?.stop());

async function create(maxsize) {
  const queue = await RedisQueue.connect({ url: redis.url, name: `contract-${count++}`, maxsize });
  // The suite's side tasks end without taskDone, which here would hand their items to the next getter.
  const main = currentTask();
  const get = queue.get.bind(queue);
  queue.get = async (options) => {
    const item = await get(options);
    if (currentTask() !== main) await queue.taskDone();
    return item;
  };
  return queue;
}

queueContract('RedisQueue', create, { close: (queue) => queue.close(), testOptions: needsRedis });
