import assert from 'node:assert/strict';
import { CancelledError, createTask, currentTask, Event, gather, QueueEmpty, sleep, timeout } from 'asyncio-ts';
import { ifSlow } from '../support/long.js';
import { startProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { heldUp, range, redisTests, started } from './fixture.js';

const test = redisTests();

/** A process that takes one item, and calls taskDone when it reads a line. */
async function startHolder({ t, redis, name }, lease) {
  const holder = startProgram(`
    import { once } from 'node:events';
    import { RedisQueue } from 'asyncio-ts/redis';
    const queue = await RedisQueue.connect({ url: '${redis.url}', name: '${name}', lease: ${lease} });
    console.log('holds', await queue.get());
    await once(process.stdin, 'data');
    await queue.taskDone();`);
  t.after(() => holder.child.kill('SIGKILL'));
  await holder.printed('holds');
  return holder;
}

test('taskDone acknowledges the oldest item of the calling task, and no other', async ({ open }) => {
  const queue = await open();
  for (const item of range(4)) await queue.put(item);
  assert.equal(await queue.get(), 0);
  await createTask(async () => {
    await assert.rejects(queue.taskDone(), /holds 0 items/);
    await timeout(60_000, () => queue.get());
    await queue.get();
    await queue.taskDone();
  });
  assert.deepEqual([await queue.get(), await queue.get()], [2, 3]);
});

test('the items of a task that returns, fails or is cancelled go to another consumer at once', async ({ open }) => {
  const [queue, other] = [await open({ lease: 600_000 }), await open()];
  for (const end of [() => {}, () => assert.fail(), () => currentTask().cancel()]) {
    await queue.put('work');
    await gather([() => queue.get().then(end)], { returnExceptions: true });
    assert.equal(await other.get(), 'work');
    await other.taskDone();
  }
  await queue.join({ timeout: 0 });
});

test('a lease is renewed while its holder lives', async ({ open, redis, key }) => {
  const [holder, other] = [await open({ lease: 600 }), await open()];
  await holder.put(1);
  await holder.get();
  const leaseEnd = async () => Number((await redis.cli('ZRANGE', key('leases'), 0, 0, 'WITHSCORES')).split('\n')[1]);
  const first = await leaseEnd();
  await until(async () => (await leaseEnd()) > first + 600);
  await assert.rejects(other.getNowait(), QueueEmpty);
});

ifSlow(test)('the item of a killed process goes to a consumer that was already waiting', async (fixture) => {
  const queue = await fixture.open();
  await queue.put('work');
  const holder = await startHolder(fixture, 300);
  const { task } = await started(queue, () => queue.get());
  holder.child.kill('SIGKILL');
  assert.equal(await task, 'work');
});

test('when a lease runs out and two consumers call taskDone, it counts once', async (fixture) => {
  const queue = await fixture.open();
  await queue.put('shared');
  const holder = await startHolder(fixture, 300);
  holder.child.kill('SIGSTOP');
  assert.equal(await queue.get(), 'shared');
  await queue.put('other');
  await queue.taskDone();
  holder.child.kill('SIGCONT');
  holder.child.stdin.end('\n');
  assert.equal((await holder.ended).code, 0);
  await assert.rejects(queue.join({ timeout: 0 }), { name: 'TimeoutError' });
  assert.equal(await queue.get(), 'other');
  await queue.taskDone();
  await queue.join({ timeout: 0 });
});

test('a holder whose lease ran out cannot give back what another now holds', async ({ open, redis, key }) => {
  const [slow, other] = [await open(), await open()];
  await slow.put(1);
  const finish = new Event();
  const { task } = await started(slow, () => slow.get().then(() => finish.wait()));
  await redis.cli('ZADD', key('leases'), 0, await redis.cli('ZRANGE', key('leases'), 0, 0));
  assert.equal(await other.get(), 1);
  finish.set();
  await task;
  assert.equal(await slow.qsize(), 0);
});

test('after five deliveries an item is a dead letter, and no longer holds up join', async ({ open }) => {
  const [queue, other] = [await open(), await open()];
  await queue.put({ poison: true });
  const { task } = await started(other, () => other.join());
  for (const _ of range(5)) assert.deepEqual(await createTask(() => queue.get()), { poison: true });
  await task;
  const [letter, ...rest] = await other.deadLetters();
  assert.deepEqual([letter.item, letter.deliveries, rest], [{ poison: true }, 5, []]);
  assert.match(letter.reason, /delivered 5 times/);
  await assert.rejects(other.removeDeadLetter(letter), TypeError);
  await other.removeDeadLetter(letter.id);
  assert.deepEqual(await other.deadLetters(), []);
});

test('a join alone is enough to bury the item of a killed process', async (fixture) => {
  const queue = await fixture.open({ maxDeliveries: 1 });
  await queue.put('poison');
  const { task } = await started(queue, () => queue.join());
  (await startHolder(fixture, 200)).child.kill('SIGKILL');
  await task;
  assert.equal((await queue.deadLetters())[0].item, 'poison');
});

test('an item that cannot be decoded is a dead letter, and the queue goes on', async ({ open, redis, key }) => {
  const queue = await open();
  await redis.cli('XADD', key('items'), '*', 'item', 'not ours');
  await redis.cli('XADD', key('items'), '*', 'other', 'field');
  await queue.put('good');
  assert.equal(await queue.getNowait(), 'good');
  await queue.taskDone();
  await queue.join({ timeout: 0 });
  assert.equal((await queue.deadLetters()).length, 2);
  const [{ item, bytes, reason }, ...rest] = await queue.deadLetters({ limit: 1 });
  assert.deepEqual([item, `${bytes}`, rest], [undefined, 'not ours', []]);
  assert.match(reason, /Cannot decode/);
});

test('a get cancelled while it blocks leaves the next item for the next get', async ({ open }) => {
  const [queue, other] = [await open({ maxDeliveries: 1 }), await open()];
  const { task } = await started(queue, () => queue.get());
  task.cancel();
  await assert.rejects(async () => task, CancelledError);
  await other.put(1);
  assert.equal(await other.get(), 1);
});

test('a get cancelled at any moment takes nothing, uses up no delivery and keeps the order', async ({ open }) => {
  const queue = await open({ maxDeliveries: 1 });
  const received = [];
  const take = async () => {
    received.push(await queue.get());
    await queue.taskDone();
  };
  await Promise.all(range(200).map((item) => queue.put(item)));
  for (let turns = 0; received.length < 200; turns = (turns + 1) % 40) {
    const task = createTask(take);
    for (const _ of range(turns)) await new Promise(setImmediate);
    task.cancel();
    await gather([task], { returnExceptions: true });
    if (turns === 39 && received.length < 200) await take();
  }
  assert.deepEqual([received, await queue.deadLetters()], [range(200), []]);
});

test('a get cancelled just after its item arrived gives it back', async ({ open }) => {
  const queue = await open({ maxDeliveries: 1 });
  await queue.put(1);
  // One reply wakes both tasks, this one first.
  const canceller = createTask(() => queue.qsize().then(() => getter.cancel()));
  const getter = createTask(() => queue.get());
  await assert.rejects(async () => getter, CancelledError);
  await canceller;
  assert.equal(await queue.getNowait(), 1);
});

test(
  'a get cancelled while its item is on the way uses up no delivery, even if the handle closes at once',
  async ({ open, redis }) => {
    const queue = await open({ maxDeliveries: 1 });
    await queue.put(1);
    const { result: getter, resume } = await heldUp(redis, () => createTask(() => queue.get()));
    getter.cancel();
    const closed = queue.close();
    await resume();
    await closed;
    assert.equal(await (await open()).getNowait(), 1);
  },
  [],
);

test('a put that is timed out at any moment says truly whether it happened', async ({ open }) => {
  const queue = await open();
  const stored = [];
  for (const item of range(200)) {
    const put = timeout(null, (scope) => {
      const expire = (turns) => (turns > 0 ? setImmediate(expire, turns - 1) : running && scope.reschedule(0));
      let running = true;
      expire(item % 10);
      return queue.put(item).finally(() => (running = false));
    });
    await put.then(
      () => stored.push(item),
      (error) => assert.equal(error.name, 'TimeoutError'),
    );
  }
  assert.deepEqual(await Promise.all(range(await queue.qsize()).map(() => queue.get())), stored);
});

test('taskDone takes effect in a cancelled task, and does not swallow the cancellation', async ({ open }) => {
  const queue = await open();
  const cancelFromOutside = (task) => new Promise((resolve) => setImmediate(() => resolve(task.cancel())));
  const orders = [
    (task) => cancelFromOutside(task).then(() => queue.taskDone()),
    (task) => {
      queue.taskDone();
      return cancelFromOutside(task);
    },
  ];
  for (const finish of orders) {
    await queue.put(1);
    const worker = createTask(async () => {
      await queue.get();
      await finish(worker);
      await sleep(600_000);
    });
    await assert.rejects(async () => worker, CancelledError);
    await queue.join({ timeout: 0 });
  }
});
