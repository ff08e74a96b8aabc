import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import {
  Condition,
  createTask,
  Event,
  gather,
  KeyedLock,
  KeyedRateLimiter,
  KeyedSemaphore,
  Lock,
  RateLimitError,
  RateLimiter,
  ReadWriteLock,
  Semaphore,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import fc from 'fast-check';
import { virtual } from '../support/virtual.js';

const check = (title, body) => test(title, virtual(body));
const small = (max) => fc.integer({ min: 0, max });

test('a keyed semaphore keeps each key within its permits, and forgets it, whenever callers are cancelled', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(small(1), small(4), small(3), small(4)), { maxLength: 25 }), (callers) =>
      virtual(async () => {
        const [slots, inside] = [new KeyedSemaphore(2), [0, 0]];
        const use = async (key, ms) => {
          assert.ok(++inside[key] <= 2);
          await sleep(ms).finally(() => inside[key]--);
        };
        const call = async ([key, start, ms, limit]) => {
          await sleep(start);
          await timeout(limit, () => slots.hold(key, () => use(key, ms))).catch((error) =>
            assert.ok(error instanceof TimeoutError, error),
          );
        };
        await gather(callers.map((caller) => () => call(caller)));
        assert.deepEqual([slots.size, slots.waiting, slots.available(0)], [0, 0, 2]);
      })(),
    ),
    { seed: 1, numRuns: 300 },
  ));

check('a full key holds up nobody at another', async () => {
  const slots = new KeyedSemaphore(1);
  const permit = await slots.acquire('a');
  await assert.rejects(slots.acquire('a', { timeout: 0 }), TimeoutError);
  assert.deepEqual([await slots.hold('b', () => slots.size), slots.locked('a'), slots.locked('b')], [2, true, false]);
  permit[Symbol.dispose]();
  assert.equal(slots.size, 0);
  await assert.rejects(slots.acquire(undefined), /KeyedSemaphore.acquire needs a key/);
  assert.throws(() => new KeyedSemaphore(), /Pass a whole number of 1 or more/);
});

check('a keyed rate limit counts each key apart, and forgets a key after its window', async (loop) => {
  const limits = new KeyedRateLimiter(2, 1000);
  const times = await gather([...'aaabb'].map((key) => () => limits.hold(key, () => loop.time())));
  assert.deepEqual([times, limits.size, limits.available('a'), limits.available('b')], [[0, 0, 1000, 0, 0], 1, 1, 2]);
  await assert.rejects(limits.acquire('c', { weight: 3 }), RangeError);
  await sleep(1000);
  assert.equal(limits.size, 0);
  await assert.rejects(limits.acquire(undefined), /needs a key/);
});

test('a refused caller is told exactly when it would be let in', () =>
  fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 4 }),
      fc.array(small(40), { maxLength: 15 }),
      small(5),
      (limit, gaps, patience) =>
        virtual(async (loop) => {
          const limiter = new RateLimiter(limit, 100);
          for (const gap of gaps) await sleep(gap, void createTask(() => limiter.acquire()));
          await sleep(0);
          const refusal = await limiter.acquire({ timeout: patience }).catch((error) => error);
          if (refusal === undefined) return;
          assert.ok(
            refusal instanceof RateLimitError && refusal instanceof TimeoutError && refusal.name === 'TimeoutError',
          );
          const start = loop.time();
          await limiter.acquire();
          assert.equal(loop.time() - start, refusal.retryAfter);
        })(),
    ),
    { seed: 1, numRuns: 300 },
  ));

check('locks and limits give their counts', async () => {
  const [lock, slots, sides, keys] = [new Lock(), new Semaphore(2), new ReadWriteLock(), new KeyedLock()];
  const [rate, event, condition] = [new RateLimiter(2, 50), new Event(), new Condition()];
  const counts = () => [
    [lock.held, lock.waiting],
    [slots.available, slots.waiting],
    [sides.readers, sides.writers, sides.waiting],
    [rate.available, rate.waiting],
    [keys.waiting, event.waiting, condition.waiting],
  ];
  const idle = [
    [0, 0],
    [2, 0],
    [0, 0, 0],
    [2, 0],
    [0, 0, 0],
  ];
  assert.deepEqual(counts(), idle);
  const stay = () => sleep(Infinity);
  const tasks = [0, 1, 2].flatMap((index) =>
    [
      ...[lock, slots, rate, index < 2 ? sides.read : sides.write].map((one) => () => one.hold(stay)),
      () => keys.hold('key', stay),
      () => event.wait(),
      () => condition.hold(() => condition.wait()),
    ].map((work) => createTask(work)),
  );
  await sleep(1);
  assert.deepEqual(counts(), [
    [1, 2],
    [0, 1],
    [2, 0, 1],
    [0, 1],
    [2, 3, 3],
  ]);
  for (const task of tasks) task.cancel();
  await sleep(50);
  assert.deepEqual(counts(), idle);
});

test(
  'a keyed rate limiter counts the waiters of all its keys',
  virtual(async () => {
    const limits = new KeyedRateLimiter(1, 1000);
    const turns = Promise.all(['a', 'a', 'b', 'b', 'b'].map((key) => limits.acquire(key)));
    assert.deepEqual([limits.waiting, inspect(limits)], [3, 'KeyedRateLimiter(1 per 1000 ms) <2 keys in use>']);
    await turns;
    assert.equal(limits.waiting, 0);
  }),
);
