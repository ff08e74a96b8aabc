import assert from 'node:assert/strict';
import { consume, createTask, InvalidStateError, sleep, wait } from 'asyncio-ts';
import { LeaseLostError } from 'asyncio-ts/redis';
import { ifSlow } from '../support/long.js';
import { until } from '../support/until.js';
import { range, redisTests, startRelay, warningsOf } from './fixture.js';

const test = redisTests();
const ignore = () => {};
const forever = () => sleep(600_000);

async function cancel(task) {
  task.cancel();
  await wait([task]);
}

test('the item that failed is the one that comes again, and its dead letter has the last error', async ({ open }) => {
  const queue = await open({ maxDeliveries: 3, retryDelay: 1 });
  for (const item of ['bad', 'good 1', 'good 2']) await queue.put(item);
  await queue.shutdown();
  const [seen, ids, failed] = [[], new Set(), []];
  function handle(item, { id, attempt }) {
    seen.push(`${item} ${attempt}`);
    if (item !== 'bad') return;
    ids.add(id);
    throw Object.assign(new TypeError(`down \ud800 ${attempt}`, { cause: new Error('refused') }), { key: 'hunter2' });
  }
  await consume(queue, handle, { onError: (_, item, { attempt }) => failed.push(`${item} ${attempt}`) });
  assert.deepEqual(seen.sort(), ['bad 1', 'bad 2', 'bad 3', 'good 1 1', 'good 2 1']);
  assert.deepEqual([failed, ids.size], [['bad 1', 'bad 2', 'bad 3'], 1]);
  const [{ item, reason, error }, ...others] = await queue.deadLetters();
  assert.deepEqual([item, reason, others], ['bad', 'It was delivered 3 times, and its handler failed.', []]);
  assert.match(error, /^TypeError: down \ufffd 3\n {4}at handle .*\nCaused by Error: refused$/s);
  assert.doesNotMatch(error, /hunter2/);
});

for (const format of [1, 2]) {
  test(`in format ${format}, a failed item pauses for longer each time, with no retryDelay`, async (fixture) => {
    const { open, redis, key } = fixture;
    const queue = await open({ format });
    await queue.put('bad');
    const timed = key(format === 1 ? 'leases' : 'schedule');
    const failedAt = [];
    const fail = () => assert.fail(`${failedAt.push(Date.now())}`);
    const worker = createTask(() => consume(queue, fail, { onError: ignore }));
    for (const [index, pause] of [1000, 2000, 4000].entries()) {
      await until(() => failedAt.length > index);
      const paused = async () =>
        /^((?:pause:|returned ).*)\n(\d+)/m.exec(await redis.cli('ZRANGE', timed, 0, -1, 'WITHSCORES'));
      const found = await until(async () => failedAt.length > index + 1 || (await paused()));
      // On a slow machine the pause may be over already.
      assert.ok((failedAt[index + 1] ?? Number(found[2])) - failedAt[index] >= pause - 1);
      if (found === true) continue;
      await redis.cli('ZADD', timed, 'XX', 0, found[1]);
      await queue.qsize();
    }
    await cancel(worker);
  });
}

test('a dead letter keeps the last error although a crash ended its last delivery', async (fixture) => {
  const queue = await fixture.open({ maxDeliveries: 2, retryDelay: 1 });
  await queue.put('bad');
  let attempts = 0;
  const handle = () => (++attempts === 1 ? Promise.reject(new Error('first')) : forever());
  const worker = createTask(() => consume(queue, handle, { onError: ignore }));
  await until(() => attempts === 2);
  await fixture.lapseLeases();
  assert.match((await (await fixture.open()).deadLetters())[0].error, /^Error: first/);
  assert.equal(await fixture.redis.cli('EXISTS', fixture.key('errors')), '0');
  await cancel(worker);
});

test('deploys cost no delivery, and the grace lets a quick handler finish', async ({ open }) => {
  const queue = await open({ maxDeliveries: 2 });
  await queue.put('slow');
  for (const _ of range(5)) {
    await queue.put('quick');
    const [handle, attempts] = [await open(), []];
    const work = async (item, { attempt }) => {
      attempts.push(attempt);
      await (item === 'slow' ? forever() : until(() => worker.cancelling() > 0));
    };
    const worker = createTask(() => consume(handle, work, { concurrency: 5, grace: 100 }));
    await until(() => attempts.length === 2);
    await cancel(worker);
    const { waiting, leased, dead } = await queue.stats();
    assert.deepEqual([attempts, waiting, leased, dead], [[1, 1], 1, 0, 0]);
  }
});

test('it leases no more items than it can start', async ({ open }) => {
  const [queue, other] = [await open(), await open()];
  await Promise.all(range(200).map((item) => queue.put(item)));
  await queue.shutdown();
  const done = [];
  let most = 0;
  async function handle(item) {
    most = Math.max(most, (await other.stats()).leased);
    done.push(item);
  }
  await consume(queue, handle, { concurrency: 7 });
  assert.deepEqual([most, done.sort((a, b) => a - b), await other.unfinishedTasks()], [7, range(200), 0]);
});

test('a backlog keeps its order, and what comes back meanwhile goes first', async ({ open, redis, key }) => {
  const [queue, other] = [await open(), await open()];
  for (const item of range(20)) await other.put(item);
  await other.get();
  const seen = [];
  async function handle(item) {
    seen.push(item);
    if (item === 10) await other.close();
  }
  const worker = createTask(() => consume(queue, handle));
  await (await open()).join();
  assert.deepEqual(seen, [...range(11).slice(1), 0, ...range(20).slice(11)]);
  assert.equal(await redis.cli('HGET', key('state'), 'conditions'), 'rd');
  await cancel(worker);
});

test('a handler is cancelled when Redis has given its item to another', async ({ open, lapseLeases }) => {
  const [queue, other] = [await open(), await open()];
  await queue.put('job');
  const events = [];
  const handle = () => events.push('started') && forever().finally(() => events.push('stopped'));
  const worker = createTask(() => consume(queue, handle, { onError: (error) => events.push(error.constructor) }));
  await until(() => events.length === 1);
  await lapseLeases();
  assert.equal(await other.get(), 'job');
  await queue.qsize();
  await until(() => events.length === 3);
  assert.deepEqual(events, ['started', 'stopped', LeaseLostError]);
  assert.equal((await queue.stats()).leased, 1);
  await cancel(worker);
});

ifSlow(test)(
  'a handler outlasts its lease while Redis answers, and is cancelled once it is cut off',
  async (fixture) => {
    const relay = await startRelay(fixture.t, fixture.redis);
    const queue = await fixture.open({ url: relay.url, lease: 900, retryDelay: 1 });
    await queue.put('job');
    await queue.shutdown();
    const errors = [];
    async function handle(_, { attempt }) {
      if (attempt > 1) return;
      await sleep(1000);
      relay.mode = 'lose requests';
      await forever();
    }
    function onError(error) {
      errors.push([error.name, relay.mode]);
      relay.cut();
    }
    await consume(queue, handle, { onError });
    assert.deepEqual([errors, await queue.unfinishedTasks()], [[['LeaseLostError', 'lose requests']], 0]);
  },
);

test('closing the handle cancels the handlers, and costs no delivery', async ({ open }) => {
  const queue = await open({ maxDeliveries: 1 });
  await queue.put('job');
  const started = [];
  const worker = createTask(() => consume(queue, (item) => started.push(item) && forever()));
  await until(() => started.length > 0);
  await queue.close();
  await assert.rejects(async () => await worker, InvalidStateError);
  assert.equal(await (await open()).getNowait(), 'job');
});

test('a loop that skips a taskDone is warned once, and one that acknowledges in batches is not', async ({ open }) => {
  async function loop(name, turn) {
    const queue = await open({ name });
    for (const item of range(4)) await queue.put(item);
    await queue.shutdown();
    return warningsOf(async () => {
      for await (const item of queue) await turn(item, queue);
    });
  }
  const skipping = await loop('skipping', (item, queue) => item > 0 && queue.taskDone());
  assert.equal(skipping.length, 1);
  assert.match(skipping[0], /^ASYNCIO_REDIS_ACKNOWLEDGED_OLDER .*Use consume/);
  assert.deepEqual(await loop('pairs', (item, queue) => item % 2 && queue.taskDone().then(() => queue.taskDone())), []);
});
