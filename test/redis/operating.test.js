import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { createTask, QueueShutDown } from 'asyncio-ts';
import { RedisLock } from 'asyncio-ts/redis';
import { DURABLE } from '../support/redis.js';
import { until } from '../support/until.js';
import { collectReports } from '../support/virtual.js';
import { range, redisTests } from './fixture.js';

const test = redisTests();
/** Uses up one delivery of the next item. */
const drop = (queue) => createTask(() => queue.get()).then(() => queue.qsize());

test('stats counts the items in each state, and gives the age of the oldest', async ({ open, redis, key }) => {
  const queue = await open({ maxDeliveries: 1, retryDelay: 600_000 });
  assert.deepEqual(await queue.stats(), { waiting: 0, delayed: 0, leased: 0, dead: 0, oldestAge: 0 });
  for (const item of range(7)) await queue.put(item);
  await queue.put('later', { delay: 600_000 });
  await drop(queue);
  await queue.setMaxDeliveries(5);
  await drop(queue);
  await queue.get();
  const joined = Number.parseInt(await redis.cli('XRANGE', key('items'), '-', '+', 'COUNT', 1), 10);
  const before = Date.now();
  const { oldestAge, ...counts } = await queue.stats();
  assert.deepEqual([counts, await queue.unfinishedTasks()], [{ waiting: 4, delayed: 2, leased: 1, dead: 1 }, 7]);
  assert.ok(oldestAge >= before - joined && oldestAge <= Date.now() - joined);
});

test('a dead letter that two handles retry at once comes back once, and wakes a consumer', async ({ open }) => {
  const [queue, other, consumer] = [await open({ maxDeliveries: 1 }), await open(), await open()];
  await queue.put(new Map([[1, 2n]]));
  await drop(queue);
  const [{ id }] = await queue.deadLetters();
  const waiting = createTask(() => consumer.get());
  await Promise.all([queue.retryDeadLetter(id), other.retryDeadLetter(id)]);
  assert.deepEqual(await waiting, new Map([[1, 2n]]));
  await queue.join();
  const letters = await queue.deadLetters();
  assert.equal(letters.length, 1);
  await queue.shutdown();
  await assert.rejects(queue.retryDeadLetter(letters[0].id), QueueShutDown);
  assert.deepEqual(await queue.deadLetters(), letters);
  await assert.rejects(queue.retryDeadLetter(letters[0]), /retryDeadLetter needs the id/);
});

test('setMaxDeliveries holds for handles that are open, and for those that connect later', async ({ open }) => {
  const [queue, other] = [await open({ maxDeliveries: 1 }), await open({ maxDeliveries: 1 })];
  await queue.setMaxDeliveries(3);
  await other.put('job');
  for (const _ of range(3)) await drop(other);
  assert.equal((await other.deadLetters())[0].deliveries, 3);
  await open({ maxDeliveries: 3 });
  await assert.rejects(open({ maxDeliveries: 1 }), { code: 'SETTINGS', message: /of 3, .*call setMaxDeliveries/ });
  await assert.rejects(queue.setMaxDeliveries(0), RangeError);
});

test(
  'a queue and a lock tell of an outage and of its end, once each',
  async ({ open, redis, name }) => {
    const reports = collectReports();
    const listen = (events) => ({
      onOutage: (error) => events.push(error.code),
      onRecovery: () => assert.fail(`${events.push('recovered')}`),
    });
    const events = [[], []];
    const handles = [
      await open(listen(events[0])),
      await RedisLock.connect({ url: redis.url, name, ...listen(events[1]) }),
    ];
    await redis.kill();
    const calls = [createTask(() => handles[0].put(1)), createTask(() => handles[1].hold(() => {}))];
    await until(() => events.every((list) => list.length > 0));
    for (const handle of handles)
      assert.match(`${handle.outage.code} ${inspect(handle)}`, /^UNREACHABLE .*<reconnecting: /);
    await redis.start();
    await Promise.all(calls);
    for (const list of events) assert.deepEqual(list, ['UNREACHABLE', 'recovered']);
    for (const handle of handles) assert.match(`${handle.outage} ${inspect(handle)}`, /^undefined .*<open>$/);
    assert.deepEqual(
      reports.map(({ message }) => message),
      Array(2).fill('Unhandled error in onRecovery'),
    );
  },
  DURABLE,
);

test(
  'a late acknowledgement costs Redis no more when many items pause',
  async ({ open, redis, lapseLeases }) => {
    const commands = async () => Number((await redis.cli('INFO', 'stats')).match(/total_commands_processed:(\d+)/)[1]);
    const [queue, other] = [await open({ retryDelay: 600_000 }), await open()];
    await Promise.all(range(200).map((item) => queue.put(item)));
    await Promise.all(range(200).map(() => queue.get()));
    await lapseLeases();
    assert.equal((await other.stats()).delayed, 200);
    const before = await commands();
    for (const _ of range(200)) await queue.taskDone();
    assert.ok((await commands()) - before < 200 * 30);
    assert.equal(await other.unfinishedTasks(), 0);
  },
  [],
);
