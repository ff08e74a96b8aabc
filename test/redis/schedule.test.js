// Delays, pauses between deliveries, and what a crash costs.
import assert from 'node:assert/strict';
import { createTask, QueueEmpty, QueueFull, QueueShutDown, TimeoutError } from 'asyncio-ts';
import { ifSlow } from '../support/long.js';
import { runProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { collectReports } from '../support/virtual.js';
import { range, redisTests, started, startRelay } from './fixture.js';

const test = redisTests();
const HOUR = 3_600_000;

/** Takes an item in a task that ends without taskDone, and gives it once Redis has heard of that. */
async function drop(queue) {
  const item = await createTask(() => queue.get());
  await queue.qsize();
  return item;
}

/** Gives when the first entry of the schedule is due, and makes it due now. */
async function hasten({ redis, key }) {
  const [member, due] = (await redis.cli('ZRANGE', key('schedule'), 0, 0, 'WITHSCORES')).split('\n');
  await redis.cli('ZADD', key('schedule'), 0, member);
  return Number(due);
}

test('a delayed item wakes a waiting consumer once it is due, even if its producer has gone', async ({ open }) => {
  const [producer, consumer] = [await open(), await open()];
  await producer.put('last', { delay: HOUR });
  const { task } = await started(consumer, () => consumer.get());
  const start = Date.now();
  await producer.put('sooner', { delay: 100 });
  await producer.close();
  assert.equal(await task, 'sooner');
  assert.ok(Date.now() - start >= 100);
});

test('items that are due together keep their order', async ({ open }) => {
  const queue = await open();
  await Promise.all(range(1200).map((item) => queue.put(item, { delay: item === 0 ? -5 : 1 })));
  assert.deepEqual(await Promise.all(range(1200).map(() => queue.get())), range(1200));
});

test('a delayed item takes up room and holds up join, but is not in qsize', async ({ open }) => {
  const queue = await open({ maxsize: 1 });
  await queue.put(1, { delay: HOUR });
  assert.deepEqual([await queue.qsize(), await queue.full()], [0, true]);
  await assert.rejects(queue.getNowait(), QueueEmpty);
  await assert.rejects(queue.put(2, { timeout: 0 }), QueueFull);
  await assert.rejects(queue.join({ timeout: 0 }), TimeoutError);
});

test('after a shutdown consumers stay for delayed and paused items, and an immediate one drops those', async (fixture) => {
  const [queue, other] = [await fixture.open({ retryDelay: HOUR }), await fixture.open()];
  await queue.put('paused');
  await drop(queue);
  for (const delay of [HOUR / 2, HOUR]) await queue.put('delayed', { delay });
  await queue.shutdown();
  await assert.rejects(other.getNowait(), QueueEmpty);
  await hasten(fixture);
  assert.equal(await other.get(), 'delayed');
  await other.taskDone();
  const { task } = await started(other, () => assert.rejects(other.get(), QueueShutDown));
  await queue.shutdown({ immediate: true });
  await task;
  await queue.join({ timeout: 0 });
  assert.equal(await fixture.redis.cli('EXISTS', fixture.key('delayed'), fixture.key('schedule')), '0');
});

ifSlow(test)(
  'a delayed put whose reply is lost is stored once, or taken back if it gave up',
  async ({ t, redis, open, key }) => {
    const relay = await startRelay(t, redis);
    const queue = await open({ url: relay.url });
    relay.mode = 'lose replies';
    const patient = queue.put('patient', { delay: HOUR });
    await assert.rejects(queue.put('timed', { delay: HOUR, timeout: 0 }), TimeoutError);
    relay.cut();
    await patient;
    await queue.qsize();
    assert.deepEqual([await redis.cli('HLEN', key('delayed')), await redis.cli('ZCARD', key('schedule'))], ['1', '1']);
    assert.match(await redis.cli('HVALS', key('delayed')), /patient/);
  },
);

test('the pause between deliveries doubles up to its limit, and others go ahead meanwhile', async (fixture) => {
  await fixture.open({ retryDelay: HOUR, maxRetryDelay: 5 * HOUR });
  const queue = await fixture.open();
  await queue.put('failing');
  const pauses = [];
  for (const item of range(4)) {
    assert.equal(await drop(queue), 'failing');
    await queue.put(item);
    assert.equal(await queue.get(), item);
    await queue.taskDone();
    await assert.rejects(queue.join({ timeout: 0 }), TimeoutError);
    pauses.push(Math.round(((await hasten(fixture)) - Date.now()) / HOUR));
  }
  await drop(queue);
  assert.deepEqual([pauses, (await queue.deadLetters())[0].deliveries], [[1, 2, 4, 5], 5]);
});

test('a paused item wakes a waiting consumer, and a later retryDelay replaces the first', async ({ open }) => {
  const [other, queue] = [await open({ retryDelay: HOUR }), await open({ retryDelay: 100 })];
  await queue.put(1);
  await queue.get();
  const { task } = await started(other, () => other.get());
  const start = Date.now();
  await queue.close();
  assert.equal(await task, 1);
  assert.ok(Date.now() - start >= 100);
});

for (const maxDeliveries of process.env.LONG ? [2, 5] : [2]) {
  ifSlow(test)(`only the item that crashes its process uses up its ${maxDeliveries} deliveries`, async (fixture) => {
    const queue = await fixture.open({ maxDeliveries });
    for (const item of ['a', 'poison', 'b', 'c']) await queue.put(item);
    await queue.shutdown();
    // All the items of one reply reach their tasks before any is acknowledged.
    const consumer = `
      import { writeSync } from 'node:fs';
      import { gather, sleep } from 'asyncio-ts';
      import { RedisQueue } from 'asyncio-ts/redis';
      const queue = await RedisQueue.connect({ url: '${fixture.redis.url}', name: '${fixture.name}' });
      await gather(Array(4).fill(async () => {
        for await (const item of queue) {
          if (item === 'poison') process.kill(process.pid, 'SIGKILL');
          await sleep(0);
          await queue.taskDone();
          writeSync(1, item);
        }
      }));`;
    let done = '';
    for (const run of range(maxDeliveries + 1)) {
      const { signal, stdout } = await runProgram(consumer);
      assert.equal(signal, run < maxDeliveries ? 'SIGKILL' : null);
      done += stdout;
      await fixture.lapseLeases();
    }
    await queue.join({ timeout: 0 });
    const letters = (await queue.deadLetters()).map(({ item, deliveries }) => [item, deliveries]);
    assert.deepEqual(letters, [['poison', maxDeliveries]]);
    assert.match(done, /^a?bc$/);
  });
}

test('a handle that holds a suspect gets other items, and more suspects only for a task that collects', async (fixture) => {
  const [crashed, queue] = [await fixture.open({ maxDeliveries: 2 }), await fixture.open()];
  for (const item of range(3)) await crashed.put(item).then(() => crashed.get());
  await fixture.lapseLeases();
  assert.equal(await queue.get(), 0);
  await assert.rejects(queue.getNowait(), QueueEmpty);
  const { task } = await started(queue, () => queue.get().finally(() => queue.taskDone()));
  await crashed.put('fresh');
  assert.equal(await task, 'fresh');
  assert.deepEqual([await queue.get(), await queue.get()], [1, 2]);
});

ifSlow(test)(
  'if only the leases are lost, the items of a dead holder still come back',
  async ({ open, redis, key, name }) => {
    const queue = await open({ lease: 100 });
    await queue.put('stranded');
    await runProgram(`
    import { RedisQueue } from 'asyncio-ts/redis';
    await (await RedisQueue.connect({ url: '${redis.url}', name: '${name}' })).get();`);
    assert.equal(await redis.cli('DEL', key('leases')), '1');
    assert.equal(await queue.get({ timeout: 20_000 }), 'stranded');
  },
);

test('if only the leases are lost, a living holder keeps its items', async ({ open, redis, key }) => {
  const [holder, other] = [await open(), await open()];
  await holder.put(1);
  await holder.get();
  await redis.cli('DEL', key('leases'));
  await assert.rejects(other.getNowait(), QueueEmpty);
  assert.equal(await redis.cli('ZCARD', key('leases')), '1');
});

test('if only the schedule is lost its items are due, and a loss of delayed items is reported', async (fixture) => {
  const { open, redis, key } = fixture;
  const reports = collectReports();
  const queue = await open({ retryDelay: HOUR });
  await queue.put('paused');
  await drop(queue);
  await queue.put('delayed', { delay: HOUR });
  await redis.cli('DEL', key('schedule'));
  assert.deepEqual([await queue.getNowait(), await queue.getNowait(), reports], ['paused', 'delayed', []]);

  await queue.put('lost', { delay: HOUR });
  await redis.cli('DEL', key('delayed'));
  await queue.qsize();
  await until(() => reports.length > 0);
  assert.equal(reports[0].exception.code, 'DATA_LOST');
});
