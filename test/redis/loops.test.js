// What is special about `for await`, and the `signal` of a wait.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { createTask, detached, Event, gather, wait } from 'asyncio-ts';
import { runProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { range, redisTests, started } from './fixture.js';

const test = redisTests();
const fill = (queue, count) => Promise.all(range(count).map((item) => queue.put(item)));

test('return ends a pending next with done at any moment, and takes nothing', async ({ open }) => {
  const queue = await open({ maxDeliveries: 1 });
  const iterator = queue[Symbol.asyncIterator]();
  const waiting = iterator.next();
  await queue.qsize();
  await iterator.return();
  assert.equal((await waiting).done, true);

  for (const turns of range(12)) {
    await queue.put(turns);
    const next = iterator.next();
    for (const _ of range(turns)) await new Promise(setImmediate);
    await iterator.return();
    const { done, value } = await next;
    assert.ok(done || turns > 0);
    assert.equal(done ? await queue.get() : value, turns);
    await queue.taskDone();
  }
  assert.deepEqual(await queue.deadLetters(), []);
});

test('a destroyed stream of the queue leaves the next item', async ({ open }) => {
  const queue = await open();
  const stream = Readable.from(queue).resume();
  await once(stream, 'resume');
  await queue.qsize();
  await once(stream.destroy(), 'close');
  await queue.put(1);
  assert.equal(await queue.getNowait(), 1);
});

test('a signal ends get, put and join with its reason, and nothing has happened', async ({ open }) => {
  const [empty, full] = [await open({ name: 'signal' }), await open({ maxsize: 1 })];
  await full.put('first');
  const reason = new Error('enough');
  for (const [queue, wait] of [
    [empty, (signal) => empty.get({ signal })],
    [full, (signal) => full.put('second', { signal, timeout: 60_000, delay: 1 })],
    [full, (signal) => full.join({ signal })],
  ]) {
    const controller = new AbortController();
    const { task } = await started(queue, () => assert.rejects(wait(controller.signal), reason));
    controller.abort(reason);
    await task;
    await assert.rejects(wait(controller.signal), reason);
  }
  const { signal } = new AbortController();
  await empty.put('kept', { signal });
  assert.deepEqual([await empty.get({ signal }), await full.get()], ['kept', 'first']);
  await Promise.all([empty.taskDone(), full.taskDone()]);
  await full.join({ signal, timeout: 0 });
});

test(
  'a loop that ends each turn with taskDone makes one round trip for an item, not two',
  async ({ open, redis }) => {
    const queue = await open();
    await fill(queue, 300);
    await redis.cli('CONFIG', 'RESETSTAT');
    const items = [];
    for await (const item of queue) {
      items.push(item);
      await queue.taskDone();
      if (items.length === 300) break;
    }
    assert.deepEqual(items, range(300));
    const trips = Number((await redis.cli('INFO', 'commandstats')).match(/evalsha:calls=(\d+)/)[1]);
    assert.ok(trips < 450, `${trips} round trips`);
  },
  [],
);

test('a loop that goes on to other work after taskDone holds no item back', async ({ open }) => {
  const [queue, other] = [await open(), await open()];
  await fill(queue, 12);
  const paused = new Event();
  createTask(async () => {
    for await (const item of queue) {
      await queue.taskDone();
      if (item < 10) continue;
      paused.set();
      await new Event().wait();
    }
  });
  await paused.wait();
  assert.equal(await other.get({ timeout: 20_000 }), 11);
});

test('a loop that is left gives the next item back first, with no delivery counted', async (fixture) => {
  const queue = await fixture.open({ maxDeliveries: 2 });
  await fill(queue, 12);
  await runProgram(`
    import { RedisQueue } from 'asyncio-ts/redis';
    const queue = await RedisQueue.connect({ url: '${fixture.redis.url}', name: '${fixture.name}' });
    for await (const item of queue) {
      await queue.taskDone();
      if (item === 10) break;
    }
    process.exit();`);
  for (const _ of range(2)) assert.equal(await createTask(() => queue.getNowait()), 11);
});

test('nothing is fetched ahead if its one delivery is at stake, or after a shutdown', async ({ open, redis }) => {
  for (const [name, maxDeliveries] of [
    ['single', 1],
    ['closed', 5],
  ]) {
    const queue = await open({ name, maxDeliveries });
    await fill(queue, 12);
    if (name === 'closed') await queue.shutdown();
    await runProgram(`
      import { RedisQueue } from 'asyncio-ts/redis';
      const queue = await RedisQueue.connect({ url: '${redis.url}', name: '${name}' });
      for await (const item of queue) {
        await queue.taskDone();
        if (item === 10) process.exit();
      }`);
    assert.equal(await queue.getNowait(), 11);
  }
});

test('loops that are cancelled at any moment lose no item and repeat none', async ({ open }) => {
  const filler = await open({ maxDeliveries: 2 });
  await fill(filler, 600);
  const items = [];
  for (let round = 0; items.length < 600; round++) {
    const queue = await open();
    const consume = async () => {
      for await (const item of queue) {
        items.push(item);
        await queue.taskDone();
      }
    };
    const tasks = range(3).map(() => createTask(consume));
    const enough = Math.min(items.length + 15, 600);
    await until(() => items.length >= enough);
    for (const task of tasks) task.cancel();
    if (round % 2) await wait(tasks);
    await queue.close();
  }
  assert.deepEqual([items.sort((a, b) => a - b), await filler.deadLetters()], [range(600), []]);
});

test('the puts of tasks that are ready together share their round trips', async ({ open, redis }) => {
  const queue = await open();
  await queue.put('first');
  await redis.cli('CONFIG', 'RESETSTAT');
  // A put in a task ends that task's step at once. A detached one leaves the step open until the drain ends.
  const put = (item) => (item % 2 ? queue.put(item) : detached(() => queue.put(item)));
  await gather(range(200).map((item) => () => put(item)));
  const trips = Number((await redis.cli('INFO', 'commandstats')).match(/evalsha:calls=(\d+)/)[1]);
  assert.ok(trips < 40, `${trips} round trips`);
  assert.equal(await queue.qsize(), 201);
});
