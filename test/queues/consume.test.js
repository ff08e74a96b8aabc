import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, test } from 'node:test';
import {
  allTasks,
  consume,
  createTask,
  currentTask,
  deadline,
  getRunningLoop,
  LifoQueue,
  PriorityQueue,
  Queue,
  QueueFull,
  sleep,
  TimeoutError,
  wait,
} from 'asyncio-ts';
import { SharedLifoQueue, SharedPriorityQueue, SharedQueue, SharedSimpleQueue } from 'asyncio-ts/threads';
import fc from 'fast-check';
import { ifSlow } from '../support/long.js';
import { until } from '../support/until.js';
import { collectReports, real, virtual } from '../support/virtual.js';

const range = (length) => Array.from({ length }, (_, index) => index);
const now = () => getRunningLoop().time();
const rest = (queue) => range(queue.qsize()).map(() => queue.getNowait());
const never = () => new Promise(() => {});

function filled(items, queue = new Queue()) {
  for (const item of items) queue.putNowait(item);
  return queue;
}

function closed(items, queue) {
  const result = filled(items, queue);
  result.shutdown();
  return result;
}

async function cancelled(task) {
  task.cancel();
  await wait([task]);
  assert.ok(task.cancelled());
}

for (const Type of [Queue, LifoQueue, PriorityQueue, SharedQueue, SharedLifoQueue, SharedPriorityQueue]) {
  describe(`consume on a ${Type.name}`, () => {
    test(
      'handles each item once, goes on after a failure, and finishes them all',
      real(async () => {
        const queue = closed(range(20), new Type());
        assert.equal(queue.unfinishedTasks(), 20);
        const [done, failed] = [[], []];
        const handle = (item) => (item % 5 === 0 ? Promise.reject(new Error(`${item}`)) : done.push(item));
        await consume(queue, handle, { concurrency: 3, onError: (error, item) => failed.push([error.message, item]) });
        assert.equal(new Set(done).size, 16);
        assert.deepEqual(failed.sort(), [0, 5, 10, 15].map((item) => [`${item}`, item]).sort());
        assert.equal(queue.unfinishedTasks(), 0);
      }),
    );

    test(
      'gives cancelled items back although the queue is full and shut down',
      real(async () => {
        const queue = filled([1, 2], new Type(2));
        const worker = createTask(() => consume(queue, never, { concurrency: 2 }));
        await until(() => queue.empty());
        closed([3, 4], queue);
        await cancelled(worker);
        assert.equal(queue.unfinishedTasks(), 4);
        const order = { LifoQueue: [2, 1, 4, 3], SharedLifoQueue: [2, 1, 4, 3], SharedQueue: [3, 4, 1, 2] };
        assert.deepEqual(rest(queue), order[Type.name] ?? [1, 2, 3, 4]);
      }),
    );
  });
}

test(
  'a queue without taskDone is consumed too',
  real(async () => {
    const seen = [];
    await consume(closed([1, 2], new SharedSimpleQueue()), (item, info) => seen.push([item, info]));
    assert.deepEqual(seen, [
      [1, { id: '1', attempt: 1 }],
      [2, { id: '2', attempt: 1 }],
    ]);
  }),
);

test(
  'an item that no longer fits into a shared queue goes to onError',
  real(async () => {
    const queue = filled(['a'.repeat(3000)], new SharedQueue(0, { maxBytes: 4096 }));
    const lost = [];
    const worker = createTask(() => consume(queue, never, { onError: (...args) => lost.push(args) }));
    await queue.put('b'.repeat(3000));
    await cancelled(worker);
    assert.ok(lost[0][0] instanceof QueueFull);
    assert.deepEqual([lost[0][1][0], queue.unfinishedTasks()], ['a', 1]);
  }),
);

test(
  'an immediate shutdown drops the items that come back',
  real(async () => {
    for (const queue of [new Queue(), new SharedQueue()]) {
      const worker = createTask(() => consume(filled([1, 2], queue), never));
      await until(() => queue.qsize() === 1);
      queue.shutdown({ immediate: true });
      await cancelled(worker);
      assert.deepEqual([queue.qsize(), queue.unfinishedTasks()], [0, 0]);
    }
  }),
);

test(
  'it takes no more items than it can start',
  virtual(async () => {
    const [queue, start] = [closed(range(10)), now()];
    const worker = createTask(() => consume(queue, () => sleep(100), { concurrency: 4 }));
    await sleep(50);
    assert.equal(queue.qsize(), 6);
    await worker;
    assert.equal(now() - start, 300);
  }),
);

test(
  'a timeout fails the item, even if the handler catches everything',
  virtual(async () => {
    const errors = [];
    const onError = (error, item) => errors.push([error.constructor, item]);
    await consume(closed([50, 500, 20]), (ms) => sleep(ms).catch(() => {}), { timeout: 100, onError });
    assert.deepEqual(errors, [[TimeoutError, 500]]);
  }),
);

test(
  'failures reach the exception handler without onError, and when onError throws',
  virtual(async () => {
    const reports = collectReports();
    const fail = (item) => Promise.reject(new Error(item));
    await consume(closed(['first']), fail);
    await consume(closed(['second']), fail, { onError: () => fail('logger') });
    assert.deepEqual(
      reports.map(({ exception }) => exception.message),
      ['first', 'second', 'logger'],
    );
  }),
);

test(
  'join waits for onError, which may put the item again',
  virtual(async () => {
    const [queue, seen] = [filled([0]), []];
    const onError = (_, item) => sleep(10).then(() => queue.put(item + 1));
    const worker = createTask(() => consume(queue, (item) => assert.equal(seen.push(item), 3), { onError }));
    await queue.join();
    assert.deepEqual(seen, [0, 1, 2]);
    await cancelled(worker);
  }),
);

test(
  'a handler that cancels itself has failed, and its item does not come round for ever',
  virtual(async () => {
    const errors = [];
    const handle = () => currentTask().cancel() && sleep(1);
    await consume(closed([1]), handle, { onError: (error) => errors.push(error.name) });
    assert.deepEqual(errors, ['CancelledError']);
  }),
);

test(
  'the grace lets quick handlers finish, and a second cancellation ends it',
  virtual(async () => {
    for (const [again, took, left] of [
      [false, 100, [500, 1]],
      [true, 20, [50, 500, 1]],
    ]) {
      const queue = filled([50, 500, 1]);
      const worker = createTask(() => consume(queue, (ms) => sleep(ms), { concurrency: 2, grace: 100 }));
      await sleep(1);
      const start = now();
      if (again) getRunningLoop().callLater(20, () => worker.cancel());
      await cancelled(worker);
      assert.deepEqual([now() - start, queue.unfinishedTasks(), rest(queue)], [took, left.length, left]);
    }
  }),
);

test(
  'a deadline around it gives the items back and leaves no task',
  virtual(async () => {
    const queue = filled([1, 2, 3]);
    await assert.rejects(
      deadline(10, () => consume(queue, () => sleep(1000), { concurrency: 2, grace: 500 })),
      TimeoutError,
    );
    await sleep(1);
    assert.deepEqual([rest(queue), allTasks().size], [[1, 2, 3], 1]);
  }),
);

test('the end of run gives the items back without a report', async () => {
  const queue = filled([1, 2, 3]);
  await virtual(async () => {
    createTask(() => consume(queue, () => sleep(1000), { concurrency: 2, grace: 500 }));
    await sleep(1);
  })();
  assert.deepEqual([queue.unfinishedTasks(), rest(queue)], [3, [1, 2, 3]]);
});

test('the end of run gives the running handlers their grace', async () => {
  const queue = filled([1, 2, 3]);
  await virtual(async () => {
    createTask(() => consume(queue, () => sleep(100), { concurrency: 2, grace: 500 }));
    await sleep(1);
  })();
  assert.deepEqual([queue.unfinishedTasks(), rest(queue)], [1, [3]]);
});

test(
  'handlers see the stores of its caller, not those of a producer or of another handler',
  virtual(async () => {
    const [storage, queue, seen] = [new AsyncLocalStorage(), new Queue(), []];
    const handle = () => {
      seen.push(storage.getStore());
      storage.enterWith('handler');
    };
    const worker = storage.run('worker', () => createTask(() => consume(queue, handle)));
    await sleep(1);
    storage.run('producer', () => closed([1, 2], queue));
    await worker;
    assert.deepEqual(seen, ['worker', 'worker']);
  }),
);

ifSlow(test)('however two consumers are cancelled, each item is finished once or is still in the queue', () => {
  const small = fc.nat(6);
  const consumer = fc.record({ concurrency: fc.integer({ min: 1, max: 4 }), grace: small, at: small, turns: small });
  const property = fc.asyncProperty(fc.array(small), fc.tuple(consumer, consumer), (times, consumers) =>
    virtual(async () => {
      const [queue, handled] = [filled(range(times.length)), new Set()];
      const handle = (item) => sleep(times[item]).then(() => handled.add(item));
      const stops = consumers.map(({ at, turns, ...options }) =>
        createTask(async () => {
          const worker = createTask(() => consume(queue, handle, options));
          await sleep(at);
          for (const _ of range(turns)) await sleep(0);
          await cancelled(worker);
        }),
      );
      await Promise.all(stops);
      const left = rest(queue);
      assert.equal(queue.unfinishedTasks(), left.length);
      assert.deepEqual(
        [...handled, ...left].sort((a, b) => a - b),
        range(times.length),
      );
    })(),
  );
  return fc.assert(property, { seed: 25, numRuns: 300 });
});

test('bad arguments are refused with the remedy', async () => {
  await assert.rejects(consume([1], never), /needs a Queue, a shared queue or a RedisQueue/);
  await assert.rejects(consume(new Queue()), /consume needs a function/);
  for (const options of [{ concurrency: 0 }, { timeout: -1 }, { grace: '1' }, { onError: true }]) {
    await assert.rejects(consume(new Queue(), never, options), new RegExp(`The ${Object.keys(options)} of consume`));
  }
});
