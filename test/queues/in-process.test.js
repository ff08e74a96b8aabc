import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  createTask,
  PriorityQueue,
  Queue,
  QueueEmpty,
  QueueShutDown,
  select,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import fc from 'fast-check';
import { ending } from '../support/outcomes.js';
import { virtual } from '../support/virtual.js';

function sorted(items, options) {
  const queue = new PriorityQueue(0, options);
  for (const item of items) queue.putNowait(item);
  return items.map(() => queue.getNowait());
}

test(
  'after an immediate shutdown, join waits for the item that was taken',
  virtual(async () => {
    const queue = new Queue();
    for (const item of [1, 2]) queue.putNowait(item);
    await queue.get();
    queue.shutdown({ immediate: true });
    await assert.rejects(queue.join({ timeout: 5 }), TimeoutError);
    queue.taskDone();
    await queue.join();
  }),
);

test(
  'for await gives tasks as they are, and get awaits them in the right scope',
  virtual(async () => {
    const queue = new Queue();
    const task = createTask(() => sleep(1000));
    createTask(() => queue.put(task));
    assert.equal((await queue[Symbol.asyncIterator]().next()).value, task);
    createTask(() => queue.put(task));
    await assert.rejects(
      timeout(5, () => queue.get()),
      TimeoutError,
    );
    assert.ok(task.cancelled());
  }),
);

test(
  'a getter that is robbed at its deadline still times out',
  virtual(async (loop) => {
    const queue = new Queue();
    loop.callLater(5, () => queue.putNowait(1) ?? queue.getNowait());
    await assert.rejects(queue.get({ timeout: 5 }), QueueEmpty);
    assert.equal(loop.time(), 5);
  }),
);

test('a priority queue is a stable sort', () => {
  const property = fc.property(fc.array(fc.integer({ min: -5, max: 5 }), { maxLength: 200 }), (priorities) => {
    const items = priorities.map((priority, index) => [priority, { index }]);
    assert.deepEqual(
      sorted(items),
      items.toSorted((a, b) => a[0] - b[0]),
    );
    assert.deepEqual(
      sorted(items, { compare: (a, b) => b[0] - a[0] }),
      items.toSorted((a, b) => b[0] - a[0]),
    );
  });
  fc.assert(property, { seed: 1 });
});

test('it orders bigints, strings by code point and arrays, and puts anything else last', () => {
  assert.deepEqual(sorted([undefined, 3, 2n, -Infinity, 2.5]), [-Infinity, 2n, 2.5, 3, undefined]);
  assert.deepEqual(sorted(['😀', 'b', '\uffff', 'ab', 'a', '']), ['', 'a', 'ab', 'b', '\uffff', '😀']);
  assert.deepEqual(sorted([[1, 'b'], [1], [0, 'z'], [1, 'a']]), [[0, 'z'], [1], [1, 'a'], [1, 'b']]);
});

test('an item that cannot be ordered is refused, and the queue is unchanged', () => {
  const queue = new PriorityQueue();
  for (const item of [3, 1, 2]) queue.putNowait(item);
  assert.throws(() => queue.putNowait('a'), /cannot order 'a'/);
  assert.throws(() => queue.putNowait(Number.NaN), /NaN/);
  assert.deepEqual([queue.qsize(), queue.getNowait(), queue.getNowait(), queue.getNowait()], [3, 1, 2, 3]);
});

test(
  'select takes one item from one queue, and the other getters get the rest',
  virtual(async () => {
    const [a, b] = [new Queue(), new Queue()];
    const selecting = createTask(() => select([a, b]));
    const getting = createTask(() => a.get());
    await sleep(0);
    b.putNowait('b');
    a.putNowait('a');
    assert.deepEqual([await selecting, await getting], [{ queue: b, item: 'b' }, 'a']);
  }),
);

test(
  'a woken select that is cancelled passes its item on',
  virtual(async () => {
    const queue = new Queue();
    const [selecting, getting] = [createTask(() => select([new Queue(), queue])), createTask(() => queue.get())];
    await sleep(0);
    queue.putNowait('item');
    selecting.cancel();
    assert.deepEqual([await ending(selecting), await getting], ['cancelled', 'item']);
  }),
);

test(
  'select times out, and ends only when every queue is shut down',
  virtual(async (loop) => {
    const [a, b] = [new Queue(), new Queue()];
    await assert.rejects(select([a, b], { timeout: 5 }), QueueEmpty);
    loop.callLater(1, () => a.shutdown());
    loop.callLater(2, () => b.shutdown());
    await assert.rejects(select([a, b]), QueueShutDown);
    assert.equal(loop.time(), 7);
  }),
);

test('a priority queue with its own compare takes items that have no default order', () => {
  const queue = new PriorityQueue(0, { compare: (a, b) => Number(Number.isNaN(a)) - Number(Number.isNaN(b)) });
  for (const item of [Number.NaN, 1]) queue.putNowait(item);
  assert.deepEqual([queue.getNowait(), queue.getNowait()], [1, Number.NaN]);
});
