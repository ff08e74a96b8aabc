// What every queue promises, wherever its items live. Each method is awaited, so that it may be async.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import {
  CancelledError,
  createTask,
  currentTask,
  gather,
  QueueEmpty,
  QueueFull,
  QueueShutDown,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { strictRun } from './virtual.js';

const range = (length) => Array.from({ length }, (_, index) => index);
const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
const fails = (call, Type) => assert.rejects(async () => call(), Type);

/** Starts `call` as a task, and checks that it has to wait. The task comes in a list, or `await` would unwrap it. */
async function blocked(call) {
  const task = createTask(call);
  await sleep(15);
  assert.equal(task.done(), false, 'it should be waiting');
  return [task];
}

async function fill(queue, items) {
  for (const item of items) await queue.put(item);
}

async function drain(queue) {
  const items = [];
  while (!(await queue.empty())) items.push(await queue.getNowait());
  return items;
}

/**
 * Declares the tests for one kind of queue.
 * @param {string} name
 * @param {(maxsize: number) => Promise<object>} create makes an empty queue. It is called inside `run`.
 * @param {object} [options]
 * @param {'fifo' | 'lifo' | 'priority'} [options.order]
 * @param {boolean} [options.bounded] whether it honours `maxsize`
 * @param {boolean} [options.countsTasks] whether it has `taskDone` and `join`
 * @param {(queue: object) => unknown} [options.close] releases a queue after its test
 * @param {object} [options.testOptions] for node:test, such as the result of `needs`
 */
export function queueContract(name, create, options = {}) {
  const { order = 'fifo', bounded = true, countsTasks = true, close, testOptions = {} } = options;
  const arranged = { fifo: (items) => items, lifo: (items) => items.toReversed(), priority: ascending }[order];

  function holds(behaviour, maxsize, body) {
    if (maxsize > 0 && !bounded) return;
    test(behaviour, () =>
      strictRun(async () => {
        const queue = await create(maxsize);
        try {
          await timeout(20_000, () => body(queue));
        } finally {
          await close?.(queue);
        }
      }),
    );
  }

  describe(`${name} keeps the queue contract`, testOptions, () => {
    itemsAndBounds(holds, arranged);
    cancellation(holds);
    shutdown(holds, arranged);
    if (countsTasks) tasks(holds);
  });
}

function itemsAndBounds(holds, arranged) {
  holds('items come out in its order', 0, async (queue) => {
    await fill(queue, [3, 1, 4]);
    await queue.putNowait(2);
    assert.deepEqual([await queue.get(), ...(await drain(queue))], arranged([3, 1, 4, 2]));
  });

  holds('null, undefined and other falsy values are items', 0, async (queue) => {
    for (const item of [null, undefined, false, 0, '']) {
      await queue.put(item);
      assert.equal(await queue.get(), item);
    }
  });

  holds('a maxsize of 0 is unbounded', 0, async (queue) => {
    for (const item of range(100)) await queue.putNowait(item);
    assert.deepEqual([queue.maxsize, await queue.qsize(), await queue.full()], [0, 100, false]);
  });

  holds('qsize, empty and full follow the items', 2, async (queue) => {
    const state = async () => [await queue.qsize(), await queue.empty(), await queue.full()];
    assert.equal(queue.maxsize, 2);
    assert.deepEqual(await state(), [0, true, false]);
    await fill(queue, [1, 2]);
    assert.deepEqual(await state(), [2, false, true]);
    await queue.get();
    assert.deepEqual(await state(), [1, false, false]);
  });

  holds('a get that finds no item in time throws QueueEmpty', 0, async (queue) => {
    await fails(() => queue.getNowait(), QueueEmpty);
    for (const timeout of [0, -1, 10]) await fails(() => queue.get({ timeout }), QueueEmpty);
    await queue.put(1);
    assert.equal(await queue.get({ timeout: 0 }), 1);
  });

  holds('a put that finds no room in time throws QueueFull and adds nothing', 1, async (queue) => {
    await queue.put(1, { timeout: 0 });
    await fails(() => queue.putNowait(2), QueueFull);
    for (const timeout of [0, -1, 10]) await fails(() => queue.put(3, { timeout }), QueueFull);
    assert.deepEqual(await drain(queue), [1]);
  });

  holds('a bad timeout is refused and changes nothing', 0, async (queue) => {
    await queue.put(1);
    await assert.rejects(queue.get({ timeout: Number.NaN }), RangeError);
    await assert.rejects(queue.get(100), TypeError);
    await assert.rejects(queue.put(2, { timeout: '5' }), TypeError);
    assert.deepEqual(await drain(queue), [1]);
  });

  holds('get waits for an item', 0, async (queue) => {
    const [getter] = await blocked(() => queue.get());
    await queue.put(7);
    assert.equal(await getter, 7);
  });

  holds('put waits for room', 1, async (queue) => {
    await queue.put(1);
    const [putter] = await blocked(() => queue.put(2));
    assert.equal(await queue.get(), 1);
    await putter;
    assert.deepEqual(await drain(queue), [2]);
  });

  holds('a burst of items wakes as many getters', 0, async (queue) => {
    const [getters] = await blocked(() => gather(range(4).map(() => () => queue.get())));
    await fill(queue, range(4));
    assert.deepEqual(ascending(await getters), range(4));
  });

  holds('several producers and consumers pass each item once', 3, async (queue) => {
    const received = [];
    const produce = (producer) => () =>
      fill(
        queue,
        range(30).map((index) => producer * 30 + index),
      );
    const consume = async () => {
      for (const _ of range(45)) received.push(await queue.get());
    };
    await gather([consume, consume, ...range(3).map(produce)]);
    assert.deepEqual(ascending(received), range(90));
  });
}

function cancellation(holds) {
  holds('a get cancelled before it starts takes nothing', 0, async (queue) => {
    await queue.put(1);
    const getter = createTask(async () => {
      const self = currentTask();
      await new Promise((resolve) => setImmediate(() => resolve(self.cancel())));
      return queue.get();
    });
    await fails(() => getter, CancelledError);
    assert.deepEqual(await drain(queue), [1]);
  });

  holds('a get cancelled while it waits leaves the next item for the next get', 0, async (queue) => {
    const [getter] = await blocked(() => queue.get());
    getter.cancel();
    await fails(() => getter, CancelledError);
    await queue.put(1);
    assert.equal(await queue.get(), 1);
  });

  holds('a getter cancelled as its item arrives has it or passes it on', 0, async (queue) => {
    const received = [];
    const take = async () => received.push(await queue.get());
    const [first] = await blocked(take);
    const [second] = await blocked(take);
    const put = queue.putNowait(1);
    first.cancel();
    await put;
    await gather([first], { returnExceptions: true });
    while (received.length === 0) await sleep(1);
    second.cancel();
    await gather([second], { returnExceptions: true });
    assert.deepEqual([received, await queue.qsize()], [[1], 0]);
  });

  holds('a put cancelled while it waits adds nothing', 1, async (queue) => {
    await queue.put(1);
    const [putter] = await blocked(() => queue.put(2));
    putter.cancel();
    await fails(() => putter, CancelledError);
    assert.deepEqual(await drain(queue), [1]);
  });

  holds('a putter cancelled as room appears uses it or passes it on', 1, async (queue) => {
    await queue.put(0);
    const added = [];
    const add = (item) => () => queue.put(item).then(() => added.push(item));
    const [first] = await blocked(add(1));
    const [second] = await blocked(add(2));
    const got = queue.getNowait();
    first.cancel();
    await got;
    await gather([first], { returnExceptions: true });
    while (added.length === 0) await sleep(1);
    second.cancel();
    await gather([second], { returnExceptions: true });
    assert.deepEqual(await drain(queue), added);
  });

  holds('a cancelled task can still use the queue to clean up', 0, async (queue) => {
    const [worker] = await blocked(() => queue.get().finally(() => queue.put(9)));
    worker.cancel();
    await fails(() => worker, CancelledError);
    assert.deepEqual(await drain(queue), [9]);
  });
}

function shutdown(holds, arranged) {
  holds('after shutdown, put fails and get gives what is left', 0, async (queue) => {
    await queue.put(1);
    await queue.shutdown();
    await fails(() => queue.put(2), QueueShutDown);
    await fails(() => queue.putNowait(2), QueueShutDown);
    assert.equal(await queue.get(), 1);
    await fails(() => queue.get(), QueueShutDown);
    await fails(() => queue.getNowait(), QueueShutDown);
  });

  holds('shutdown wakes every getter', 0, async (queue) => {
    const getters = [...(await blocked(() => queue.get())), ...(await blocked(() => queue.get()))];
    await queue.shutdown();
    for (const getter of getters) await fails(() => getter, QueueShutDown);
  });

  holds('shutdown wakes every putter', 1, async (queue) => {
    await queue.put(1);
    const putters = [...(await blocked(() => queue.put(2))), ...(await blocked(() => queue.put(3)))];
    await queue.shutdown();
    for (const putter of putters) await fails(() => putter, QueueShutDown);
    assert.deepEqual(await drain(queue), [1]);
  });

  holds('an immediate shutdown drops the items, even after a gentle one', 0, async (queue) => {
    await fill(queue, [1, 2]);
    await queue.shutdown();
    await queue.shutdown({ immediate: true });
    assert.equal(await queue.qsize(), 0);
    await fails(() => queue.get(), QueueShutDown);
  });

  holds('for await ends once the queue is shut down and empty', 0, async (queue) => {
    await fill(queue, [2, 1, 3]);
    const items = [];
    const [reader] = await blocked(async () => {
      for await (const item of queue) items.push(item);
    });
    await queue.shutdown();
    await reader;
    assert.deepEqual(items, arranged([2, 1, 3]));
  });

  holds('breaking out of for await takes no further item', 0, async (queue) => {
    await fill(queue, [1, 2, 3]);
    for await (const _ of queue) break;
    assert.equal(await queue.qsize(), 2);
  });
}

function tasks(holds) {
  holds('join returns at once when nothing was put', 0, async (queue) => {
    assert.equal(await queue.join({ timeout: 0 }), undefined);
  });

  holds('join waits for taskDone on every item', 0, async (queue) => {
    await fill(queue, [1, 2]);
    const [joiners] = await blocked(() => gather([() => queue.join(), () => queue.join()]));
    await queue.get();
    await queue.taskDone();
    await queue.get();
    await fails(() => queue.join({ timeout: 10 }), TimeoutError);
    assert.equal(joiners.done(), false);
    await queue.taskDone();
    await joiners;
  });

  holds('one taskDone too many throws', 0, async (queue) => {
    await fails(() => queue.taskDone(), RangeError);
    await queue.put(1);
    await queue.get();
    await queue.taskDone();
    await fails(() => queue.taskDone(), RangeError);
  });

  holds('a cancelled join changes nothing', 0, async (queue) => {
    await queue.put(1);
    const [joiner] = await blocked(() => queue.join());
    joiner.cancel();
    await fails(() => joiner, CancelledError);
    await queue.get();
    await queue.taskDone();
    await queue.join();
  });

  holds('after an immediate shutdown, join still waits for the item that was taken', 0, async (queue) => {
    await fill(queue, [1, 2]);
    await queue.get();
    await queue.shutdown({ immediate: true });
    const [joiner] = await blocked(() => queue.join());
    await queue.taskDone();
    await joiner;
  });

  holds('an immediate shutdown releases a join on items that nobody took', 0, async (queue) => {
    await fill(queue, [1, 2]);
    const [joiner] = await blocked(() => queue.join());
    await queue.shutdown({ immediate: true });
    await joiner;
  });
}
