import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { createClient } from '@redis/client';
import { createTask, formatTaskTree, gather, QueueEmpty, QueueFull, QueueShutDown, run } from 'asyncio-ts';
import { RedisQueue } from 'asyncio-ts/redis';
import { ifSlow } from '../support/long.js';
import { runProgram, startProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { range, redisTests, started } from './fixture.js';

const test = redisTests();
const statistic = async (redis, name) => Number((await redis.cli('INFO')).match(`${name}:(\\d+)`)[1]);

test('maxsize holds across handles, and a get in one makes room for a put in another', async ({ open }) => {
  const [producer, consumer] = [await open({ maxsize: 2 }), await open()];
  assert.equal(consumer.maxsize, 2);
  await producer.put(1);
  await consumer.put(2);
  await assert.rejects(producer.putNowait(3), QueueFull);
  const { task } = await started(producer, () => gather([3, 4, 5].map((item) => () => producer.put(item))));
  for (const item of [1, 2, 3, 4, 5]) {
    assert.ok((await consumer.qsize()) <= 2);
    assert.equal(await consumer.get(), item);
  }
  await task;
});

test('a put, a taskDone and a shutdown each wake the waiters of other handles', async ({ open }) => {
  const [producer, consumer] = [await open(), await open()];
  const items = [];
  const { task } = await started(consumer, async () => {
    for await (const item of consumer) {
      items.push(item);
      await consumer.taskDone();
    }
  });
  for (const item of range(20)) {
    await producer.put(item);
    await producer.join();
    assert.equal(items.at(-1), item);
  }
  await producer.shutdown();
  await task;
  await assert.rejects(consumer.put(1), QueueShutDown);
});

ifSlow(test)(
  'join returns if the count touched 0, even though more was put before it looked',
  async ({ redis, open, name }) => {
    const queue = await open();
    await queue.put(1);
    const joiner = startProgram(`
      import { RedisQueue } from 'asyncio-ts/redis';
      await (await RedisQueue.connect({ url: '${redis.url}', name: '${name}' })).join();`);
    await until(async () => (await statistic(redis, 'blocked_clients')) === 1);
    joiner.child.kill('SIGSTOP');
    await queue.get();
    await queue.taskDone();
    await queue.put(2);
    joiner.child.kill('SIGCONT');
    assert.equal((await joiner.ended).code, 0);
  },
  [],
);

test(
  'a hundred waiting tasks share two connections, send nothing meanwhile, and leave nothing behind',
  async ({ redis, open }) => {
    const queue = await open();
    const take = () => queue.get().finally(() => queue.taskDone());
    const { task } = await started(queue, () => gather(range(100).map(() => take)));
    await until(async () => (await statistic(redis, 'blocked_clients')) === 1);
    assert.match(formatTaskTree(), /RedisQueue\.get/);
    assert.equal(await statistic(redis, 'connected_clients'), 3, 'with redis-cli');
    // Redis counts the seconds since each connection's last command.
    await until(async () => (await redis.cli('CLIENT', 'LIST')).match(/ idle=[1-9]/g)?.length === 2);

    await gather(range(100).map((item) => () => queue.put(item)));
    assert.deepEqual(await task, range(100));
    await queue.close();
    await until(async () => (await statistic(redis, 'connected_clients')) === 1);
    const keys = (await redis.cli('KEYS', '*')).split('\n');
    assert.deepEqual(keys.map((key) => key.split(':').at(-1)).sort(), ['items', 'signal', 'state']);
    assert.equal(await redis.cli('XLEN', `asyncio:{${queue.name}}:items`), '0');
  },
  [],
);

test('calls that are not awaited keep their order, over many exchanges', async ({ open }) => {
  const queue = await open();
  const calls = [...range(2500).map((item) => queue.putNowait(item)), queue.shutdown()];
  await assert.rejects(queue.put('late'), QueueShutDown);
  await Promise.all(calls);
  assert.deepEqual(await Promise.all(range(2500).map(() => queue.get())), range(2500));
  await queue.close();
  assert.equal(await (await open()).qsize(), 2500);
});

test('an immediate shutdown drops a long queue, and an item that comes back later', async ({ open, redis, key }) => {
  const [queue, holder] = [await open(), await open()];
  await Promise.all(range(1200).map((item) => queue.put(item)));
  await holder.get();
  await createTask(() => queue.get());
  await queue.shutdown({ immediate: true });
  assert.equal(await redis.cli('XLEN', key('items')), '1');
  await holder.close();
  await queue.join();
  await assert.rejects(queue.get(), QueueShutDown);
});

test('items come out as structuredClone gives them, and one that cannot be cloned is refused', async ({ open }) => {
  const queue = await open();
  const cycle = { big: 2n ** 70n, text: '\ud800', bytes: Buffer.alloc(5 * 2 ** 20, 0xfe) };
  cycle.self = cycle;
  await assert.rejects(queue.put({ callback() {} }), { name: 'DataCloneError' });
  for (const item of [-0, cycle, new Map([[NaN, new Date(0)]])]) {
    await queue.put(item);
    assert.deepEqual(await queue.get(), structuredClone(item));
  }
});

test('names stay apart and in one hash slot, whatever characters they hold', async ({ open, redis }) => {
  const names = ['}', '%7D', '{a}', 'a}:items', 'a', 'é %s "\r\n'];
  const queues = await gather(names.map((name) => () => open({ name })));
  for (const queue of queues) await queue.put(queue.name);
  for (const queue of queues) assert.deepEqual([await queue.get(), await queue.qsize()], [queue.name, 0]);
  assert.equal(await redis.cli('EXISTS', 'asyncio:{%7D}:items', 'asyncio:{%257D}:items'), '2');
});

test('delete ends the queue for all who have it open, and frees its name', async ({ open, redis, key }) => {
  const [queue, other] = [await open({ maxsize: 1 }), await open()];
  await queue.put(1);
  await other.get();
  const { task } = await started(other, () => assert.rejects(other.get(), QueueShutDown));
  await queue.delete();
  await task;
  assert.ok(Number(await redis.cli('TTL', key('state'))) > 0);
  const fresh = await open({ maxsize: 3 });
  await fresh.put(2);
  await other.taskDone();
  await other.join();
  await assert.rejects(other.put(3), QueueShutDown);
  assert.equal(await fresh.get(), 2);
  assert.equal(await redis.cli('TTL', key('state')), '-1');
});

test("the user's client lends its settings, and stays open", async ({ redis, name, key }) => {
  const client = await createClient({ url: `${redis.url}/3` }).connect();
  try {
    const queue = await RedisQueue.connect({ client, name });
    const { task } = await started(queue, () => queue.get());
    await (await RedisQueue.connect({ url: new URL(`${redis.url}/3`), name })).put('hello');
    assert.equal(await task, 'hello');
    await queue.close();
    assert.equal(await client.xLen(key('items')), 1);
  } finally {
    client.destroy();
  }
});

ifSlow(test)("the pings of the user's client are not copied, and so keep no process alive", async ({ redis, name }) => {
  const { code, stderr } = await runProgram(`
    import { createClient } from '@redis/client';
    import { RedisQueue } from 'asyncio-ts/redis';
    await RedisQueue.connect({ client: createClient({ url: '${redis.url}', pingInterval: 50 }), name: '${name}' });`);
  assert.deepEqual([code, stderr], [0, '']);
});

test('close ends the calls that wait, and the end of run closes', async ({ open }) => {
  const queue = await open({ maxsize: 1 });
  await queue.put(1);
  const calls = [() => queue.put(2), () => queue.join()];
  const { task } = await started(queue, () => gather(calls, { returnExceptions: true }));
  await queue[Symbol.asyncDispose]();
  for (const error of await task) assert.equal(error.name, 'InvalidStateError');
  for (const method of ['get', 'qsize', 'taskDone']) await assert.rejects(queue[method](), /is closed/);

  const left = await run(async () => open());
  assert.match(inspect(left), /^RedisQueue 'queue-\d+' <closed>$/);
});

test('outside run, a waiting call keeps Node alive and an idle queue does not', async ({ open, redis, name }) => {
  const { code, stdout, stderr } = await runProgram(`
    import { createTask } from 'asyncio-ts';
    import { RedisQueue } from 'asyncio-ts/redis';
    const queue = await RedisQueue.connect({ url: '${redis.url}', name: '${name}' });
    setTimeout(() => queue.put('late'), 200).unref();
    console.log(await createTask(() => queue.get()));`);
  assert.deepEqual([code, stdout, stderr], [0, 'late\n', '']);
  const queue = await open();
  assert.equal(await queue.getNowait(), 'late');
  await assert.rejects(queue.getNowait(), QueueEmpty);
});
