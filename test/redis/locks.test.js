import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createTask, deadline, Event, InvalidStateError, sleep, TimeoutError, wait } from 'asyncio-ts';
import { LeaseLostError, RedisLock, RedisRateLimiter, RedisSemaphore } from 'asyncio-ts/redis';
import { ifSlow } from '../support/long.js';
import { runProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { heldUp, range, redisTests, startRelay, warningsOf } from './fixture.js';

const withRedis = redisTests();
const nothing = () => {};
const forever = () => sleep(600_000);

function test(behaviour, body, settings) {
  const run = (fixture) => {
    const { redis, name, key } = fixture;
    const connect = (Type, options) => Type.connect({ url: redis.url, name, ...options });
    const keys = async () => (await redis.cli('KEYS', key('*'))).split('\n').filter(Boolean);
    const untilWaiting = (kind, count) =>
      until(async () => (await redis.cli('ZCARD', key(`${kind}:line:`))) === `${count}`);
    return body({ ...fixture, connect, keys, untilWaiting });
  };
  withRedis(behaviour, run, settings);
}

/** Takes a turn, and gives the function that ends it. */
async function take(turns, options) {
  const [taken, released] = [new Event(), new Event()];
  const task = createTask(() => turns.hold(() => released.wait(taken.set()), options));
  await taken.wait();
  return () => Promise.resolve(task, released.set());
}

for (const [Type, kind, options] of [
  [RedisLock, 'lock', {}],
  [RedisSemaphore, 'semaphore', { limit: 1 }],
]) {
  test(`a ${kind} serves handles in order, skips a cancelled waiter, and leaves only its token`, async (fixture) => {
    const { connect, untilWaiting, keys, key } = fixture;
    const handles = await Promise.all(range(3).map(() => connect(Type, options)));
    const release = await take(handles[0]);
    const [turns, tasks] = [[], []];
    for (const index of range(7)) {
      tasks.push(createTask(() => handles[index % 3].hold(({ token }) => turns.push([index, token]))));
      await untilWaiting(kind, index + 1);
    }
    tasks[1].cancel();
    await release();
    await wait(tasks);
    assert.deepEqual(
      turns.map(([index]) => index),
      [0, 2, 3, 4, 5, 6],
    );
    assert.ok(turns.every(([, token], at) => Number.isSafeInteger(token) && token > (turns[at - 1]?.[1] ?? 0)));
    assert.deepEqual(await keys(), [key(`${kind}:token`)]);
  });
}

test('a semaphore lets in its limit for each key, and no more', async ({ connect }) => {
  const handles = await Promise.all(range(2).map(() => connect(RedisSemaphore, { limit: 3 })));
  const releases = await Promise.all(range(3).map((index) => take(handles[index % 2], { key: 7 })));
  await assert.rejects(handles[0].hold(nothing, { key: '7', timeout: 0 }), TimeoutError);
  assert.equal(await handles[0].hold(() => 'other key', { key: 8, timeout: 0 }), 'other key');
  await releases[1]();
  await handles[0].hold(nothing, { key: 7, timeout: 0 });
});

test('an error, a timeout and a signal all leave the lock free', async ({ connect, keys }) => {
  const lock = await connect(RedisLock);
  await assert.rejects(
    lock.hold(() => assert.fail('inside')),
    /inside/,
  );
  const release = await take(lock);
  await assert.rejects(lock.hold(assert.fail, { timeout: 20 }), /Timed out waiting for RedisLock 'queue-/);
  await assert.rejects(lock.hold(assert.fail, { signal: AbortSignal.timeout(20) }), { name: 'TimeoutError' });
  await release();
  assert.equal((await keys()).length, 1);
});

test(
  'a waiter that is cancelled while Redis grants its turn takes nothing',
  async ({ connect, redis }) => {
    for (const turns of [await connect(RedisLock), await connect(RedisRateLimiter, { limit: 1, perMs: 600_000 })]) {
      const { result, resume } = await heldUp(redis, () => createTask(() => turns.hold(assert.fail)));
      result.cancel();
      await wait([result]);
      await resume();
      assert.equal(await turns.hold(() => 'next'), 'next');
    }
  },
  [],
);

test('a holder that is cancelled keeps the lock until its function has ended', async ({ connect }) => {
  const [lock, other] = [await connect(RedisLock), await connect(RedisLock)];
  let finish;
  const holder = createTask(() => deadline(null, () => lock.hold(() => new Promise((resolve) => (finish = resolve)))));
  await until(() => finish);
  holder.cancel();
  await wait([holder]);
  await assert.rejects(other.hold(nothing, { timeout: 50 }), TimeoutError);
  finish();
  await other.hold(nothing, { timeout: 10_000 });
});

test(
  'waiters send nothing while they wait',
  async ({ connect, redis, untilWaiting }) => {
    const scripts = async () => (await redis.cli('INFO', 'commandstats')).match(/evalsha:calls=(\d+)/)[1];
    const options = { limit: 1, perMs: 600_000, lease: 600_000 };
    const [lock, limiter] = [await connect(RedisLock, { lease: 600_000 }), await connect(RedisRateLimiter, options)];
    await take(lock);
    await limiter.hold(nothing);
    for (const _ of range(50)) for (const turns of [lock, limiter]) createTask(() => turns.hold(nothing));
    await Promise.all([untilWaiting('lock', 50), untilWaiting('limiter', 50)]);
    const before = await scripts();
    await sleep(200);
    assert.equal(await scripts(), before);
  },
  [],
);

ifSlow(test)(
  'a lease is renewed, and a holder that is cut off is cancelled and hung up',
  async ({ t, redis, connect }) => {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    t.after(() => server.close());
    const relay = await startRelay(t, redis);
    const [lock, other] = [await connect(RedisLock, { url: relay.url, lease: 900 }), await connect(RedisLock)];
    const holder = createTask(() => lock.hold(() => fetch(`http://127.0.0.1:${server.address().port}`)));
    const [{ socket }] = await once(server, 'request');
    await assert.rejects(other.hold(nothing, { timeout: 1000 }), TimeoutError);
    relay.mode = 'lose requests';
    await other.hold(nothing);
    await until(() => socket.destroyed);
    relay.cut();
    await assert.rejects(async () => await holder, LeaseLostError);
  },
);

test('hold throws if its function blocked the loop for a whole lease', async ({ connect }) => {
  const lock = await connect(RedisLock, { lease: 100 });
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120);
  await assert.rejects(
    lock.hold(block, { key: 'a' }),
    /The lease of the RedisLock 'queue-\d+' for the key 'a' was lost/,
  );
});

test(
  'after Redis has lost its data, the holder is cancelled, waiters go on, and tokens still grow',
  async ({ connect, redis, untilWaiting }) => {
    const [lock, other] = [await connect(RedisLock, { lease: 1500 }), await connect(RedisLock)];
    const tokens = [];
    const holder = createTask(() => lock.hold(({ token }) => tokens.push(token) && forever()));
    const first = await until(() => tokens[0]);
    const waiter = createTask(() => other.hold(({ token }) => token));
    await untilWaiting('lock', 1);
    await redis.kill();
    await redis.start();
    assert.ok((await waiter) > first);
    await assert.rejects(async () => await holder, LeaseLostError);
  },
  [],
);

test('a turn whose reply is lost is given once', async ({ t, redis, connect }) => {
  const relay = await startRelay(t, redis);
  const limiter = await connect(RedisRateLimiter, { url: relay.url, limit: 2, perMs: 600_000 });
  relay.mode = 'lose replies';
  const first = createTask(() => limiter.hold(nothing));
  await until(() => relay.lost > 0);
  relay.cut();
  await first;
  await limiter.hold(nothing, { timeout: 0 });
  await assert.rejects(limiter.hold(nothing, { timeout: 0 }), TimeoutError);
});

test('a limiter keeps its window across handles, in order, and then leaves only its token', async (fixture) => {
  const { connect, keys } = fixture;
  const handles = await Promise.all(range(3).map(() => connect(RedisRateLimiter, { limit: 4, perMs: 100 })));
  const turns = [];
  await Promise.all(range(24).map((index) => handles[index % 3].hold(({ token }) => turns.push([index, token]))));
  for (const handle of range(3)) {
    const own = turns.map(([index]) => index).filter((index) => index % 3 === handle);
    assert.deepEqual(
      own,
      range(8).map((index) => index * 3 + handle),
    );
  }
  // A token is the server's time in microseconds, or just above it.
  const times = turns.map(([, token]) => token).sort((a, b) => a - b);
  for (const [index, time] of times.slice(4).entries()) assert.ok(time - times[index] > 99_900);
  await until(async () => (await keys()).length === 1);
});

test('close ends waiters and holders, and frees the lock', async ({ connect, untilWaiting }) => {
  const [lock, other] = [await connect(RedisLock), await connect(RedisLock)];
  const tasks = range(2).map(() => createTask(() => lock.hold(forever)));
  await untilWaiting('lock', 1);
  await lock.close();
  for (const task of [...tasks, lock.hold(nothing)]) await assert.rejects(async () => await task, InvalidStateError);
  await other.hold(nothing, { timeout: 0 });
});

test('a lock that is taken inside its own hold says so', async ({ connect, untilWaiting }) => {
  const lock = await connect(RedisLock);
  const warnings = await warningsOf(async () => {
    createTask(() => lock.hold(() => lock.hold(nothing)));
    await untilWaiting('lock', 1);
  });
  assert.match(warnings.join(), /^ASYNCIO_LOCK_CYCLE RedisLock .* inside its own hold/);
});

test('a waiter keeps Node alive, and an idle handle does not', async ({ redis }) => {
  const { code, stdout, stderr } = await runProgram(`
    import { RedisRateLimiter } from 'asyncio-ts/redis';
    const limiter = await RedisRateLimiter.connect({ url: '${redis.url}', name: 'alive', limit: 1, perMs: 100 });
    for (const turn of [1, 2]) await limiter.hold(() => console.log(turn));`);
  assert.deepEqual([code, stdout, stderr], [0, '1\n2\n', '']);
});

test('bad input is refused with the remedy', async ({ connect, redis, key }) => {
  await assert.rejects(connect(RedisLock, { lease: 30 }), /at least 100 but is 30. Pass it in milliseconds/);
  await assert.rejects(connect(RedisLock, { url: undefined }), /RedisLock.connect needs a url or a client/);
  await assert.rejects(connect(RedisSemaphore), /The limit of a RedisSemaphore needs a count/);
  await assert.rejects(connect(RedisRateLimiter, { limit: 1, perMs: 0 }), /The perMs of a RedisRateLimiter/);
  assert.throws(() => new RedisLock({}), /Write await RedisLock.connect/);
  const lock = await connect(RedisLock);
  await assert.rejects(lock.hold('user', nothing), /needs a function but got 'user'/);
  await assert.rejects(lock.hold(nothing, { key: {} }), /must be text or a number/);
  await redis.cli('SET', key('lock:line:'), 'text');
  await assert.rejects(lock.hold(nothing), { name: 'RedisQueueError', message: /WRONGTYPE/ });
});
