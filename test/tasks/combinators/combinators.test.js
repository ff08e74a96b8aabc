import assert from 'node:assert/strict';
import { EventEmitter, on } from 'node:events';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import {
  allTasks,
  asCompleted,
  createTask,
  currentTask,
  Future,
  gather,
  map,
  Queue,
  race,
  run,
  sleep,
  TimeoutError,
  timeout,
  timeoutAt,
  wait,
  waitFor,
} from 'asyncio-ts';
import { ending, failAfter, slowToStop } from '../../support/outcomes.js';
import { strictRun, virtual } from '../../support/virtual.js';

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

test(
  'when one member of gather throws, the others run on',
  virtual(async () => {
    const other = createTask(() => sleep(9, 'finished'));
    await assert.rejects(async () => gather([() => failAfter(1), other]), /failed/);
    assert.equal(await other, 'finished');
  }),
);

test(
  'gather keeps the order, and takes nothing or one future twice',
  virtual(async () => {
    const twice = createTask(() => sleep(5, 'a'));
    assert.deepEqual(await gather([twice, () => 'b', twice]), ['a', 'b', 'a']);
    assert.deepEqual(await gather([]), []);
  }),
);

test(
  'wait gives up at its timeout and cancels nothing',
  virtual(async () => {
    const [quick, slow] = [1, 9].map((ms) => createTask(() => sleep(ms, ms)));
    assert.deepEqual(await wait([quick, slow], { timeout: 5 }), { done: new Set([quick]), pending: new Set([slow]) });
    assert.equal(await slow, 9);
  }),
);

test(
  'waitFor with no time never starts a function',
  virtual(async () => {
    await assert.rejects(waitFor(assert.fail, 0), TimeoutError);
  }),
);

test(
  'asCompleted yields futures as they finish, and then times out',
  virtual(async () => {
    const results = [];
    const reading = async () => {
      for await (const future of asCompleted(
        [9, 1, 99, 3].map((ms) => () => sleep(ms, ms)),
        { timeout: 20 },
      ))
        results.push(future.result());
    };
    await assert.rejects(reading, TimeoutError);
    assert.deepEqual(results, [1, 3, 9]);
  }),
);

test(
  'race gives the first outcome once the losers have ended',
  virtual(async (loop) => {
    const log = [];
    assert.equal(await race([() => slowToStop(5, log), () => sleep(1, 'won')]), 'won');
    assert.deepEqual([log, loop.time()], [['cleaned up'], 6]);
    await assert.rejects(race([() => failAfter(1), () => sleep(9)]), /failed/);
    await assert.rejects(race([]), RangeError);
  }),
);

test(
  'race over getters takes one item, even if all arrive in one step',
  virtual(async () => {
    const queues = [new Queue(), new Queue()];
    const racing = createTask(() => race(queues.map((queue) => () => queue.get())));
    await sleep(1);
    for (const queue of queues) queue.putNowait('item');
    assert.deepEqual([await racing, ...queues.map((queue) => queue.qsize())], ['item', 0, 1]);
  }),
);

test(
  'race with a done future starts no other member',
  virtual(async () => {
    const done = new Future();
    done.setResult('done');
    assert.equal(await race([assert.fail, done]), 'done');
  }),
);

test(
  "a timeout during the losers' clean-up does not lose the winner",
  virtual(async () => {
    assert.equal(await timeout(5, () => race([() => slowToStop(20), () => sleep(1, 'won')])), 'won');
    await sleep(1);
  }),
);

test(
  'a cancelled race ends when its members have, and can wait again',
  virtual(async (loop) => {
    const task = createTask(() => race([() => slowToStop(5), () => sleep(99)]).catch(() => sleep(1, loop.time())));
    await sleep(1);
    task.cancel();
    assert.equal(await task, 6);
  }),
);

test(
  'map keeps the order or not, and never exceeds its concurrency',
  virtual(async () => {
    let [running, most] = [0, 0];
    const work = async (ms) => {
      most = Math.max(most, ++running);
      await sleep(ms);
      running--;
      return ms;
    };
    assert.deepEqual(await collect(map([9, 1, 2, 3], work, { concurrency: 2 })), [9, 1, 2, 3]);
    assert.deepEqual(await collect(map([9, 1, 2, 3], work, { concurrency: 2, ordered: false })), [1, 2, 3, 9]);
    assert.deepEqual([most, await collect(map([], work, { concurrency: 1 }))], [2, []]);
  }),
);

test(
  'map is lazy, and break cancels the rest and closes the source',
  virtual(async () => {
    const log = [];
    function* numbers() {
      try {
        for (let number = 0; ; number++) yield log.push(number) - 1;
      } finally {
        log.push('closed');
      }
    }
    const results = map(numbers(), (number) => (number === 0 ? sleep(1) : slowToStop(5, log)), { concurrency: 2 });
    await sleep(5);
    assert.deepEqual(log, []);
    for await (const _ of results) break;
    assert.deepEqual([log, allTasks().size], [[0, 1, 'closed', 'cleaned up'], 1]);
  }),
);

test(
  'a failure in map cancels earlier calls at once, and so does a failing source',
  virtual(async (loop) => {
    await assert.rejects(
      collect(map([0, 1], (index) => (index ? failAfter(1) : sleep(99)), { concurrency: 2 })),
      /failed/,
    );
    async function* faulty() {
      yield 1;
      await failAfter(1);
    }
    await assert.rejects(collect(map(faulty(), () => sleep(99), { concurrency: 2 })), /failed/);
    assert.deepEqual([loop.time(), allTasks().size], [2, 1]);
  }),
);

test(
  'map yields while its source is silent, and can be left then',
  virtual(async () => {
    const [queue, emitter] = [new Queue(), new EventEmitter()];
    for (const source of [queue, on(emitter, 'item')]) {
      queue.putNowait([1]);
      emitter.emit('item', 1);
      for await (const result of map(source, ([item]) => item + 1, { concurrency: 4 })) {
        assert.equal(result, 2);
        break;
      }
    }
    assert.equal(allTasks().size, 1);
  }),
);

test(
  'cancelling the reader of map cancels the calls',
  virtual(async () => {
    const log = [];
    const task = createTask(() => collect(map([1, 2, 3], () => slowToStop(5, log), { concurrency: 2 })));
    await sleep(1);
    task.cancel();
    assert.deepEqual([await ending(task), log.length], ['cancelled', 2]);
  }),
);

test('race gives the item that a member took just as a foreign promise settled', async () => {
  for (let hops = 0; hops < 6; hops++) {
    await strictRun(async () => {
      const queue = new Queue();
      let close;
      let closed = new Promise((resolve) => (close = resolve));
      for (let hop = 0; hop < hops; hop++) closed = closed.then();
      createTask(() => sleep(1).then(() => close(queue.putNowait('item'))));
      const winner = await race([() => queue.get(), () => closed]);
      assert.equal(winner ?? queue.getNowait(), 'item');
    });
  }
});

for (const [kind, open] of Object.entries({
  Node: () => new PassThrough({ objectMode: true }),
  web: () => new ReadableStream({ start: (controller) => controller.enqueue(1) }),
})) {
  test(`leaving a map closes a ${kind} stream that has gone silent`, () =>
    strictRun(async () => {
      const stream = open();
      stream.write?.(1);
      for await (const _ of map(stream, () => sleep(1), { concurrency: 2 })) break;
      assert.ok(stream.destroyed ?? (await stream.getReader().read()).done);
    }));
}

test('a timeout outside any task cancels a run', async () => {
  await assert.rejects(
    timeout(5, () => run(() => sleep(Infinity))),
    TimeoutError,
  );
});

test('timeouts that expire side by side do not look at each other', () =>
  strictRun(async () => {
    const { scope } = currentTask();
    scope.innerRequests = () => assert.fail('it walked the whole task');
    const held = new Promise((resolve) => setTimeout(resolve, 30));
    const outcomes = await Promise.allSettled([1, 2, 3].map(() => timeout(0, () => held)));
    assert.ok(outcomes.every(({ reason }) => reason instanceof TimeoutError));
  }));

test(
  'wait refuses a promise and an unknown returnWhen',
  virtual(async () => {
    await assert.rejects(wait([Promise.resolve()]), /needs tasks or futures.*wrapFuture/);
    await assert.rejects(wait([new Future()], { returnWhen: 'first' }), /returnWhen: .first.*FIRST_COMPLETED/);
  }),
);

test(
  'timeoutAt ends at a time of the loop, which its scope tells',
  virtual(async (loop) => {
    await sleep(30);
    await assert.rejects(
      timeoutAt(100, (scope) => sleep(assert.equal(scope.when(), 100) ?? 1000)),
      TimeoutError,
    );
    assert.equal(loop.time(), 100);
    await assert.rejects(timeoutAt(200, Promise.resolve()), /timeoutAt\(when, \(\) => work\(\)\)/);
  }),
);
