import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import {
  asCompleted,
  cancelOn,
  createTask,
  Event,
  Future,
  Lock,
  map,
  Queue,
  Semaphore,
  select,
  sleep,
  wait,
} from 'asyncio-ts';
import { ending, foreignTurn } from '../support/outcomes.js';
import { real, virtual } from '../support/virtual.js';

function full() {
  const queue = new Queue(1);
  queue.putNowait(1);
  return queue;
}

describe('a wait ends with the reason of its signal', () => {
  for (const [name, operation] of Object.entries({
    get: (options) => new Queue().get(options),
    put: (options) => full().put(2, options),
    join: (options) => full().join(options),
    select: (options) => select([new Queue()], options),
    acquire: (options) => new Semaphore(0).acquire(options),
    hold: (options) => new Semaphore(0).hold(assert.fail, options),
    'Event.wait': (options) => new Event().wait(options),
    wait: (options) => wait([new Future()], options),
    asCompleted: async (options) => asCompleted([new Future()], options).next(),
  })) {
    test(
      name,
      virtual(async (loop) => {
        const controller = new AbortController();
        const { signal } = controller;
        loop.callLater(5, () => controller.abort(new RangeError('enough')));
        await assert.rejects(operation({ signal, timeout: 9 }), RangeError);
        await assert.rejects(operation({ signal }), RangeError);
        assert.deepEqual([loop.time(), getEventListeners(signal, 'abort')], [5, []]);
        await assert.rejects(operation({ signal: {} }), /needs an AbortSignal/);
      }),
    );
  }

  test(
    'unless the operation had just happened',
    virtual(async () => {
      for (const operation of [
        (signal) => full().get({ signal }),
        (signal) => new Lock().hold(() => 1, { signal }),
        (signal) => cancelOn(signal, () => full().get()),
      ]) {
        const controller = new AbortController();
        const outcome = operation(controller.signal);
        controller.abort();
        assert.equal(await outcome, 1);
      }
    }),
  );
});

describe("an iterator's return ends its pending next", () => {
  for (const [name, iterable] of Object.entries({
    Queue: () => new Queue(),
    asCompleted: () => asCompleted([new Future()]),
    map: () => map(new Queue(), (item) => item, { concurrency: 1 }),
  })) {
    test(
      name,
      virtual(async () => {
        const iterator = iterable()[Symbol.asyncIterator]();
        const pending = [iterator.next(), iterator.next()];
        await sleep(1);
        const steps = await Promise.all([...pending, iterator.return()]);
        assert.deepEqual(
          steps.map((step) => step.done),
          [true, true, true],
        );
      }),
    );
  }

  test(
    'so a destroyed Readable takes no item',
    real(async () => {
      const queue = new Queue();
      const stream = Readable.from(queue).resume();
      await foreignTurn();
      stream.destroy();
      queue.putNowait(1);
      await foreignTurn();
      assert.equal(queue.getNowait(), 1);
    }),
  );

  test(
    'and an item that it was woken for goes to the next in line',
    virtual(async () => {
      const queue = new Queue();
      const iterator = queue[Symbol.asyncIterator]();
      const [first, second] = [iterator.next(), queue.get()];
      queue.putNowait('item');
      iterator.return();
      assert.deepEqual([(await first).done, await second], [true, 'item']);
    }),
  );

  test(
    'but does not hide a cancellation',
    virtual(async () => {
      const iterator = new Queue()[Symbol.asyncIterator]();
      const task = createTask(() => iterator.next());
      await sleep(1);
      iterator.return();
      task.cancel();
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test(
    'asCompleted goes on after a break',
    virtual(async () => {
      const completions = asCompleted([3, 1, 2].map((n) => () => sleep(n, n)));
      const results = [];
      for await (const future of completions) if (results.push(future.result())) break;
      for await (const future of completions) results.push(future.result());
      assert.deepEqual(results, [1, 2, 3]);
    }),
  );
});

test(
  'a reader of asCompleted that is woken and then cancelled passes its future to the next',
  virtual(async () => {
    const [first, other] = [new Future(), new Future()];
    const completions = asCompleted([first, other]);
    const readers = [createTask(() => completions.next()), createTask(() => completions.next())];
    await sleep(1);
    first.addDoneCallback(() => readers[0].cancel());
    first.setResult('done');
    assert.deepEqual([await ending(readers[0]), (await readers[1]).value.result()], ['cancelled', 'done']);
  }),
);
