import assert from 'node:assert/strict';
import { CancelledError, createTask, QueueEmpty, QueueFull, TimeoutError, timeout } from 'asyncio-ts';
import { ifLong, ifSlow } from '../support/long.js';
import { settle } from '../support/outcomes.js';
import { runProgram } from '../support/program.js';
import { DURABLE } from '../support/redis.js';
import { until } from '../support/until.js';
import { collectReports } from '../support/virtual.js';
import { heldUp, redisTests, started, startRelay } from './fixture.js';

const test = redisTests();

/** Starts `call`, and returns its promise once the relay has lost its request or its reply. */
async function losing(relay, mode, call) {
  relay.mode = mode;
  const promise = call();
  await until(() => relay.lost > 0);
  return { promise };
}

for (const mode of ['lose requests', 'lose replies']) {
  test(`a put, a get and a taskDone each happen once if the network should ${mode}`, async ({ t, redis, open }) => {
    const relay = await startRelay(t, redis);
    const queue = await open({ url: relay.url, maxDeliveries: 1, lease: 600_000 });
    const retried = async (call) => {
      const { promise } = await losing(relay, mode, call);
      relay.cut();
      return promise;
    };
    await retried(() => Promise.all([queue.put('a'), queue.put('b')]));
    assert.equal(await queue.qsize(), 2);
    assert.equal(await retried(() => queue.get()), 'a');
    assert.equal(await retried(() => queue.get()), 'b');
    assert.equal(await queue.qsize(), 0);
    await retried(() => queue.taskDone());
    await assert.rejects(queue.join({ timeout: 0 }), TimeoutError);
    await queue.taskDone();
    await queue.join({ timeout: 0 });
    assert.deepEqual(await queue.deadLetters(), []);
  });

  ifSlow(test)(`a put that gives up is taken back if the network should ${mode}`, async ({ t, redis, open }) => {
    const relay = await startRelay(t, redis);
    const queue = await open({ url: relay.url });
    const cancelled = createTask(() => queue.put('cancelled'));
    const timed = createTask(() => assert.rejects(queue.put('timed', { timeout: 20 }), /whether the item was stored/));
    const { promise } = await losing(relay, mode, () => queue.put('patient'));
    cancelled.cancel();
    await assert.rejects(async () => cancelled, CancelledError);
    await timed;
    relay.cut();
    await promise;
    assert.deepEqual([await queue.get(), await queue.qsize()], ['patient', 0]);
  });
}

ifLong(test)('a connection that dies in silence is replaced', async ({ t, redis, open }) => {
  const relay = await startRelay(t, redis);
  const queue = await open({ url: relay.url });
  const { promise } = await losing(relay, 'lose replies', () => queue.put(1));
  relay.mode = 'pass';
  await promise;
  assert.equal(await queue.qsize(), 1);
});

test(
  'calls outlast a crash of the server, and those with a timeout end on time and name the cause',
  async ({ redis, open }) => {
    const [queue, idle] = [await open(), await open({ name: 'idle' })];
    await queue.put('before');
    const { task } = await started(idle, () => idle.get());
    await redis.kill();
    const outage = (Type) => (error) => error instanceof Type && error.cause.code === 'UNREACHABLE';
    await assert.rejects(queue.get({ timeout: 200 }), outage(QueueEmpty));
    await assert.rejects(queue.put('never', { timeout: 10 }), outage(QueueFull));
    await assert.rejects(queue.join({ timeout: 10 }), /Cannot reach Redis at 127\.0\.0\.1/);
    await assert.rejects(
      timeout(10, () => queue.put('never')),
      TimeoutError,
    );
    const put = queue.put('during');
    await redis.start();
    await put;
    assert.deepEqual([await queue.get(), await queue.get(), await queue.qsize()], ['before', 'during', 0]);
    await (await open({ name: 'idle' })).put('after');
    assert.equal(await task, 'after');
  },
  DURABLE,
);

test(
  'a server that comes back empty is reported, fails a waiting join, and is used again',
  async ({ redis, open }) => {
    const reports = collectReports();
    const queue = await open({ maxsize: 4 });
    await queue.put('lost');
    const { task } = await started(queue, () => assert.rejects(queue.join(), { code: 'DATA_LOST' }));
    await redis.kill();
    await redis.start();
    await task;
    await queue.put('new');
    assert.deepEqual([await queue.get(), (await open()).maxsize], ['new', 4]);
    assert.deepEqual(
      reports.map(({ exception }) => exception.code),
      ['DATA_LOST'],
    );
  },
  [],
);

test('every handle hears that the items were lost, and not just the first to ask', async ({ redis, open, key }) => {
  const reports = collectReports();
  for (const parts of [['items'], ['state', 'items']]) {
    const [joiner, other] = [await open(), await open()];
    await joiner.put('lost');
    const { task } = await started(joiner, () => assert.rejects(joiner.join(), { code: 'DATA_LOST' }));
    await redis.cli('DEL', ...parts.map(key));
    await other.qsize();
    await task;
    await Promise.all([joiner.close(), other.close()]);
  }
  assert.equal(reports.length, 4);
});

test('a server that falls back to an earlier state does not release a join', async ({ redis, open, key }) => {
  const queue = await open();
  await queue.put(1);
  const { task } = await started(queue, () => queue.join());
  await redis.cli('HINCRBY', key('state'), 'drains', -1);
  await queue.qsize();
  await settle();
  assert.equal(task.done(), false);
});

ifSlow(test)(
  'calls that time out on a silent server say so, and do not blame the queue',
  async ({ redis, open }) => {
    const queue = await open();
    const { result: asked, resume } = await heldUp(redis, () => queue.qsize());
    const timeout = 10;
    const calls = [queue.put(1, { timeout }), queue.get({ timeout }), queue.join({ timeout })];
    for (const { reason } of await Promise.allSettled(calls)) assert.match(reason.message, /^Redis did not answer/);
    await resume();
    assert.deepEqual([await asked, await queue.qsize()], [0, 0]);
  },
  [],
);

test(
  'over maxmemory a put fails, and consumers go on',
  async ({ redis, open }) => {
    const queue = await open();
    await queue.put(1);
    await redis.cli('CONFIG', 'SET', 'maxmemory', 1);
    const [put, get] = await Promise.allSettled([queue.put(2), queue.get()]);
    assert.deepEqual([put.reason.code, get.value], ['OUT_OF_MEMORY', 1]);
    await queue.taskDone();
    await redis.cli('CONFIG', 'SET', 'maxmemory', 0);
    await queue.put(3);
    assert.equal(await queue.get(), 3);
  },
  [],
);

ifSlow(test)(
  'a program ends even though its server is gone',
  async ({ redis }) => {
    const { code, stdout, stderr } = await runProgram(`
      import { execFileSync } from 'node:child_process';
      import { run } from 'asyncio-ts';
      import { RedisQueue } from 'asyncio-ts/redis';
      const connect = () => RedisQueue.connect({ url: '${redis.url}', name: 'jobs' });
      const unmanaged = await connect();
      await run(async () => {
        const queue = await connect();
        await queue.put(1);
        await queue.get();
        execFileSync('redis-cli', ['-u', '${redis.url}', 'SHUTDOWN']);
        queue.taskDone();
      });
      await unmanaged.get({ timeout: 50 }).catch((error) => console.log(error.name));`);
    assert.deepEqual([code, stdout, stderr], [0, 'QueueEmpty\n', '']);
  },
  [],
);
