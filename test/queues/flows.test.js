import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import {
  Broadcast,
  batch,
  createTask,
  deadline,
  formatTaskTree,
  LifoQueue,
  merge,
  PriorityQueue,
  Queue,
  QueueFull,
  QueueShutDown,
  sleep,
  TimeoutError,
  taskTree,
  timeout,
} from 'asyncio-ts';
import { explore } from 'asyncio-ts/testing';
import { SharedQueue } from 'asyncio-ts/threads';
import { ending, settle } from '../support/outcomes.js';
import { real, virtual } from '../support/virtual.js';

async function all(source, items = []) {
  for await (const item of source) items.push(item);
  return items;
}

function filled(items, queue = new Queue()) {
  for (const item of items) queue.putNowait(item);
  return queue;
}

const rest = (queue) => Array.from({ length: queue.qsize() }, () => queue.getNowait());

async function* timed(...gaps) {
  for (const gap of gaps) yield await sleep(gap, gap);
}

describe('Broadcast', () => {
  async function publishAll(broadcast, items) {
    for (const item of items) await broadcast.publish(item);
    broadcast.close();
  }

  test(
    'gives each subscriber what is published after it came, until it is closed',
    virtual(async () => {
      const broadcast = new Broadcast();
      const early = broadcast.subscribe();
      await broadcast.publish(1);
      const late = broadcast.subscribe();
      await publishAll(broadcast, [2]);
      assert.deepEqual(
        [await all(early), await all(late), await all(broadcast.subscribe()), broadcast.subscribers],
        [[1, 2], [2], [], 0],
      );
      await assert.rejects(broadcast.publish(3), QueueShutDown);
    }),
  );

  test(
    'drops and counts the oldest, or ends a slow subscriber with an error',
    virtual(async () => {
      const broadcast = new Broadcast();
      const [dropping, failing] = ['drop-oldest', 'error'].map((overflow) =>
        broadcast.subscribe({ maxsize: 2, overflow }),
      );
      await publishAll(broadcast, [1, 2, 3, 4, 5]);
      const got = [];
      await assert.rejects(all(failing, got), QueueFull);
      assert.deepEqual([await all(dropping), dropping.dropped, got], [[4, 5], 3, [1, 2]]);
    }),
  );

  test(
    'waits for a full subscriber, and gives nobody an item whose publish gave up',
    virtual(async () => {
      const broadcast = new Broadcast();
      const [fast, slow] = [broadcast.subscribe(), broadcast.subscribe({ maxsize: 1 })];
      await broadcast.publish(1);
      await assert.rejects(broadcast.publish('lost', { timeout: 5 }), QueueFull);
      const publisher = createTask(() => publishAll(broadcast, [2, 3]));
      await settle();
      assert.match(formatTaskTree(), /waits for Broadcast.publish/);
      assert.deepEqual([await all(slow), await all(fast), await publisher], [[1, 2, 3], [1, 2, 3], undefined]);
    }),
  );

  for (const [name, leave] of Object.entries({
    'is disposed of': (subscribe) => subscribe()[Symbol.dispose](),
    'leaves its loop': (subscribe) => subscribe()[Symbol.asyncIterator]().return(),
    'times out': (subscribe) => timeout(1, () => all(subscribe())).catch(() => {}),
    'is a task that fails': (subscribe) => ending(createTask(() => assert.fail(subscribe() && 'failed'))),
    'is a task that is cancelled': async (subscribe) => {
      const task = createTask(() => all(subscribe()));
      await sleep(1);
      task.cancel();
      await ending(task);
    },
  })) {
    test(
      `is not held up by a subscriber that ${name}`,
      virtual(async () => {
        const broadcast = new Broadcast();
        await leave(() => broadcast.subscribe({ maxsize: 1 }));
        for (const item of [1, 2, 3]) await broadcast.publish(item);
        assert.equal(broadcast.subscribers, 0);
      }),
    );
  }

  test('gives all the same order, under any schedule and cancellation', () =>
    explore(
      async () => {
        const broadcast = new Broadcast();
        const published = [];
        const readers = [1, 2]
          .map((maxsize) => broadcast.subscribe({ maxsize }))
          .map((one) => createTask(() => all(one)));
        const publish = async (name) => {
          for (const item of [`${name}1`, `${name}2`]) await broadcast.publish(item).then(() => published.push(item));
        };
        await Promise.all(['a', 'b'].map((name) => ending(createTask(() => publish(name), { name }))));
        broadcast.close();
        assert.deepEqual(await Promise.all(readers), [published, published]);
      },
      { runs: 100, cancel: 'b' },
    ));

  test('refuses bad options', () => {
    assert.throws(() => new Broadcast().subscribe({ maxsize: 0 }), /1 or more/);
    assert.throws(() => new Broadcast().subscribe({ overflow: 'drop' }), /'drop-oldest'/);
  });
});

describe('merge', () => {
  test(
    'yields items as they come, until all sources have ended',
    virtual(async () => {
      assert.deepEqual(await all(merge([timed(10, 20), timed(15, 1), [0]])), [0, 10, 15, 1, 20]);
      assert.deepEqual(await all(merge([])), []);
    }),
  );

  for (const Type of [Queue, SharedQueue]) {
    test(
      `takes turns, and takes from a ${Type.name} only what it yields`,
      real(async () => {
        const [a, b, idle] = [filled([1, 2, 3], new Type()), filled([4, 5, 6], new Type()), new Type()];
        const got = [];
        for await (const item of merge([idle, a, b])) if (got.push(item) === 3) break;
        idle.putNowait(7);
        await sleep(1);
        assert.deepEqual([got, rest(a), rest(b), rest(idle)], [[1, 4, 2], [3], [5, 6], [7]]);
      }),
    );
  }

  test(
    'closes foreign sources after a break, an error or a cancellation',
    real(async () => {
      for (const end of [(merged) => merged.return(), (merged) => timeout(1, () => merged.next()).catch(() => {})]) {
        const stream = new Readable({ read() {} });
        let closed = false;
        const merged = merge([
          stream,
          (async function* () {
            try {
              yield 1;
              await sleep(1e6);
            } finally {
              closed = true;
            }
          })(),
        ]);
        await merged.next();
        await end(merged);
        await settle();
        assert.deepEqual([stream.destroyed, closed, taskTree()[0].children], [true, true, []]);
      }
      const stream = new Readable({ read() {} });
      await assert.rejects(
        all(merge([stream, { [Symbol.asyncIterator]: () => ({ next: assert.fail }) }])),
        assert.AssertionError,
      );
      assert.ok(stream.destroyed);
    }),
  );

  test('refuses what is not iterable', () => assert.throws(() => merge([5]), /got 5. Pass a queue/));
});

describe('batch', () => {
  test(
    'ends at size items, or within ms after its first',
    virtual(async (loop) => {
      const seen = [];
      for await (const items of batch(timed(100, 1, 2, 3, 4, 50), { size: 3, within: 10 }))
        seen.push([loop.time(), items]);
      assert.deepEqual(seen, [
        [103, [100, 1, 2]],
        [116, [3, 4]],
        [160, [50]],
      ]);
    }),
  );

  test(
    'reads nothing ahead, and collects more than a small queue holds',
    virtual(async () => {
      const queue = new Queue(1);
      createTask(async () => {
        for (let item = 0; ; item++) await queue.put(item);
      });
      const batches = batch(queue, { size: 3 });
      await settle();
      assert.deepEqual((await batches.next()).value, [0, 1, 2]);
      await settle();
      assert.deepEqual(rest(queue), [3]);
    }),
  );

  for (const Type of [Queue, LifoQueue, PriorityQueue]) {
    test(
      `puts an unfinished batch back into a ${Type.name}, in order`,
      virtual(async () => {
        const items = [
          [2, {}],
          [1, { a: 1 }],
          [1, { b: 1 }],
        ];
        const queue = filled(items, new Type());
        await assert.rejects(
          deadline(5, () => all(batch(queue, { size: 9 }))),
          TimeoutError,
        );
        const batches = batch(queue, { size: 9 });
        const pending = batches.next();
        await sleep(1);
        await batches.return();
        assert.deepEqual([(await pending).done, rest(queue)], [true, rest(filled(items, new Type()))]);
      }),
    );
  }

  test(
    'yields what it cannot put back, and is cancelled after that',
    real(async () => {
      const got = [];
      await assert.rejects(
        timeout(20, () => all(batch(filled([1, 2], new SharedQueue()), { size: 9 }), got)),
        TimeoutError,
      );
      assert.deepEqual(got, [[1, 2]]);
    }),
  );

  test(
    "yields the items that came before its source's error",
    virtual(async () => {
      const got = [];
      const source = (function* () {
        yield 1;
        throw new RangeError();
      })();
      await assert.rejects(all(batch(source, { size: 9 }), got), RangeError);
      assert.deepEqual(got, [[1]]);
    }),
  );

  test('refuses bad options', () => {
    assert.throws(() => batch([], 10), /\{ size: 100/);
    assert.throws(() => batch([], { within: 5 }), /size of batch/);
    assert.throws(() => batch([], { size: 1, within: -1 }), /0 or more/);
  });
});

for (const [name, flow] of Object.entries({
  merge,
  'a batch of a merge': (queues) => batch(merge(queues), { size: 3, within: 2 }),
})) {
  test(`${name} loses no item, and no cancellation, under any schedule`, () =>
    explore(
      async () => {
        const [queues, got] = [[new Queue(), new Queue()], []];
        const reader = createTask(() => all(flow(queues), got), { name: 'reader' });
        const write = async (queue, items) => {
          for (const item of items) await queue.put(await sleep(1, item));
          queue.shutdown();
        };
        await Promise.all([
          ending(reader),
          createTask(() => write(queues[0], [1, 2])),
          createTask(() => write(queues[1], [3, 4])),
        ]);
        assert.deepEqual([...got.flat(), ...queues.flatMap(rest)].sort(), [1, 2, 3, 4]);
        assert.equal(reader.cancelled(), reader.cancelling() > 0);
      },
      { runs: 300, cancel: 'reader' },
    ));
}
