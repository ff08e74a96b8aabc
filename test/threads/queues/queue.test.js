import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import { Worker } from 'node:worker_threads';
import { createTask, gather, QueueEmpty, QueueFull, QueueShutDown, sleep, TimeoutError, timeout } from 'asyncio-ts';
import { SharedLifoQueue, SharedPriorityQueue, SharedQueue, SharedSimpleQueue, startThread } from 'asyncio-ts/threads';
import fc from 'fast-check';
import { ifLong, ifSlow } from '../../support/long.js';
import { runProgram } from '../../support/program.js';
import { afterPolls } from '../../support/until.js';
import { real, virtual } from '../../support/virtual.js';
import { url } from '../jobs.js';
import { untilAsleep } from '../sleepers.js';

const inThread = (...args) => startThread(url, 'call', args);
const drain = (queue) => Array.from({ length: queue.qsize() }, () => queue.getNowait());

describe('items', () => {
  test('come out of another thread as structuredClone gives them', async () => {
    const cycle = { map: new Map([[1n, new Set([-0])]]), when: new Date(5) };
    cycle.self = cycle;
    const items = ['\ud800', -0, Number.NaN, 2n ** 70n, cycle, new Float32Array([1.5]), /a/gi, 'é'.repeat(100_000)];
    const queue = new SharedQueue();
    for (const item of items) {
      const thread = inThread(queue, 'getSync');
      await queue.put(item);
      await thread.join();
      assert.deepEqual(thread.result(), structuredClone(item));
    }
  });

  test('a getter may put while its own object is being put', () => {
    const queue = new SharedQueue();
    queue.putSync({
      get outer() {
        queue.putSync({ inner: 1 });
        return 2;
      },
    });
    assert.deepEqual(drain(queue), [{ inner: 1 }, { outer: 2 }]);
  });

  test('puts that have to wait keep their order, and their items as they were', async () => {
    const queue = new SharedQueue(1);
    const item = { n: 0 };
    const puts = [];
    for (; item.n < 6; item.n++) puts.push(queue.put(item));
    for (let n = 0; n < 6; n++) {
      await sleep(2);
      assert.deepEqual(await queue.get(), { n });
    }
    await Promise.all(puts);
  });

  test('one that cannot be cloned or can never fit changes nothing', async () => {
    const queue = new SharedQueue(0, { maxBytes: 1024 });
    queue.putNowait('first');
    for (const put of ['put', 'putSync', 'putNowait']) {
      await assert.rejects(async () => queue[put]({ run() {} }), { name: 'DataCloneError' });
      await assert.rejects(async () => queue[put]('x'.repeat(1024)), { name: 'RangeError', message: /maxBytes/ });
    }
    assert.equal(inspect(queue), 'SharedQueue <1 items, 1 unfinished>');
    assert.deepEqual(drain(queue), ['first']);
  });
});

describe('memory', () => {
  ifSlow(test)('it starts small, and a thread that joined early follows its growth', async () => {
    const queue = new SharedQueue();
    const early = SharedQueue.from(queue.handle);
    assert.ok(queue.handle.items.byteLength <= 8192);
    const big = new Uint8Array(20_000_000).map((_, index) => index % 251);
    await inThread(queue, 'putSync', big).join();
    assert.ok(Buffer.from(early.getNowait()).equals(big));
  });

  test('beyond maxBytes, put waits as if the queue were full', async () => {
    const queue = new SharedQueue(0, { maxBytes: 4096 });
    while (!queue.full()) queue.putNowait(1);
    assert.equal(queue.qsize(), Math.floor(4096 / 20));
    assert.throws(() => queue.putNowait(1), { name: 'QueueFull', message: /maxBytes/ });
    const putter = createTask(() => queue.put('x'.repeat(4000)));
    queue.getNowait();
    await afterPolls();
    assert.equal(putter.done(), false);
    drain(queue);
    await putter;
    assert.equal(queue.getNowait().length, 4000);
  });

  for (const [Type, pick] of [
    [SharedQueue, () => 0],
    [SharedLifoQueue, (model) => model.length - 1],
    [SharedPriorityQueue, (model) => model.findIndex((a) => model.every((b) => a.priority <= b.priority))],
  ]) {
    test(`${Type.name} agrees with a list under random sizes in little memory`, () => {
      const put = fc.record({ size: fc.oneof(fc.nat(40), fc.nat(3000)), priority: fc.nat(5) });
      const steps = fc.array(fc.oneof(put, put, fc.constant(null)), { minLength: 200, maxLength: 600 });
      const property = fc.property(steps, (steps) => {
        const queue = new Type(0, { maxBytes: 16_384 });
        const model = [];
        for (const [index, step] of [...steps, ...steps.map(() => null)].entries()) {
          if (step === null) {
            if (model.length > 0) assert.equal(queue.getNowait(), model.splice(pick(model), 1)[0].item);
            continue;
          }
          const item = `${index},`.repeat(step.size).slice(0, step.size);
          try {
            queue.putNowait(item, step);
            model.push({ item, priority: step.priority });
          } catch (error) {
            assert.ok(error instanceof QueueFull);
            const needed = [...model, { item }].reduce((sum, entry) => sum + (4 / 3) * entry.item.length + 128, 0);
            assert.ok(needed > 16_384, 'it was full with memory to spare');
          }
        }
        assert.equal(queue.qsize(), 0);
      });
      fc.assert(property, { seed: 5, numRuns: 40 });
    });
  }

  ifSlow(test)('an item may end anywhere on a page, whether it is small, large or had to wait', async () => {
    for (const least of [0, 20_000]) {
      const queue = new SharedQueue(1);
      queue.putNowait('');
      for (let size = least, previous = ''; size < least + 3000; size++) {
        const item = `${size}`.padEnd(size, 'x');
        const put = queue.put(item);
        assert.equal(queue.getNowait(), previous);
        await put;
        previous = item;
      }
    }
  });

  ifLong(test)('dropped queues do not use up the memory mappings', async () => {
    const { stdout, stderr } = await runProgram(`
      import { readFileSync } from 'node:fs';
      import { setImmediate } from 'node:timers/promises';
      import { SharedQueue } from 'asyncio-ts/threads';
      let most = 0;
      for (let made = 0; made < 12_000; made++) {
        new SharedQueue().putNowait(1);
        if (made % 100 === 0) await setImmediate();
        if (made % 1000 === 0 && process.platform === 'linux') most = Math.max(most, readFileSync('/proc/self/maps', 'latin1').split('\\n').length);
      }
      console.log(String(most));`);
    assert.ok(Number.parseInt(stdout, 10) < 20_000, stdout + stderr);
  });

  ifSlow(test)('queues that were waited on are collected, with all that they parked in V8', async () => {
    const source = `
      import { setTimeout } from 'node:timers/promises';
      import { SharedQueue } from 'asyncio-ts/threads';
      async function heapAfter(count) {
        await Promise.all(Array.from({ length: count }, () => new SharedQueue().get({ timeout: 1 }).catch(() => {})));
        for (let round = 0; round < 5; round++) await setTimeout(1, gc());
        return process.memoryUsage().heapUsed;
      }
      const before = await heapAfter(1000);
      await heapAfter(1000);
      console.log(Math.round(((await heapAfter(1000)) - before) / 2000));`;
    const { stdout, stderr } = await runProgram(source, { flags: ['--expose-gc'] });
    assert.ok(Number.parseInt(stdout, 10) < 300, `${stdout} bytes stayed for each queue ${stderr}`);
  });
});

describe('priorities', () => {
  test('the lowest comes first, and ties keep their order', () => {
    const queue = new SharedPriorityQueue();
    for (const [index, priority] of [2, Infinity, -0.5, 2, 2].entries()) queue.putSync(`item ${index}`, { priority });
    assert.deepEqual(drain(queue), ['item 2', 'item 0', 'item 3', 'item 4', 'item 1']);
  });

  test('without one, a number or the first element counts, and otherwise 0', () => {
    const queue = new SharedPriorityQueue();
    for (const item of [[2, 'two'], 1, 'plain', -1]) queue.putNowait(item);
    assert.deepEqual(drain(queue), [-1, 'plain', 1, [2, 'two']]);
  });

  test('one that is no number is refused', async () => {
    const queue = new SharedPriorityQueue();
    await assert.rejects(queue.put('a', { priority: '1' }), { name: 'TypeError', message: /priority: 1/ });
    assert.throws(() => queue.putNowait(Number.NaN), RangeError);
    assert.throws(() => queue.putNowait('a', 1), TypeError);
    assert.equal(queue.qsize(), 0);
  });

  test('100,000 come out sorted', () => {
    const queue = new SharedPriorityQueue();
    const numbers = Array.from({ length: 100_000 }, (_, index) => (index * 7919) % 100_003);
    for (const number of numbers) queue.putNowait(number);
    assert.deepEqual(
      drain(queue),
      numbers.toSorted((a, b) => a - b),
    );
  });
});

describe('blocking calls', () => {
  test('they give up at their timeout, and not before', () => {
    const queue = new SharedQueue(1);
    const start = performance.now();
    assert.throws(() => queue.getSync({ timeout: 20 }), QueueEmpty);
    queue.putSync(1, { timeout: 0 });
    assert.throws(() => queue.putSync(2, { timeout: 20 }), QueueFull);
    assert.throws(() => queue.joinSync({ timeout: 20 }), TimeoutError);
    assert.ok(performance.now() - start >= 60);
    assert.throws(() => queue.getSync({ timeout: Number.NaN }), RangeError);
    assert.equal(queue.getSync({ timeout: -1 }), 1);
  });

  for (const [method, items] of [
    ['putSync', 1],
    ['getSync', 0],
  ]) {
    test(`a thread blocked in ${method} wakes with QueueShutDown`, async () => {
      const queue = new SharedQueue(1);
      if (items > 0) queue.putNowait(1);
      const thread = inThread(queue, method);
      await untilAsleep(queue, method);
      queue.shutdown();
      await thread.join();
      assert.throws(() => thread.result(), QueueShutDown);
    });
  }

  test('joinSync returns when another thread calls taskDone', async () => {
    const queue = new SharedQueue();
    queue.putNowait(1);
    const thread = inThread(queue, 'taskDone');
    assert.equal(queue.joinSync({ timeout: 20_000 }), undefined);
    await thread.join();
  });

  test('a plain for ends once the queue is shut down and empty', () => {
    const queue = new SharedSimpleQueue();
    for (const item of [1, undefined]) queue.putSync(item);
    queue.shutdown();
    assert.deepEqual([...queue], [1, undefined]);
  });
});

describe('tasks', () => {
  test('Node stays alive while one waits for an unreferenced worker, and no longer', async () => {
    const { stdout, code } = await runProgram(`
      import { timeout } from 'asyncio-ts';
      import { SharedQueue, startThread } from 'asyncio-ts/threads';
      const queue = new SharedQueue();
      startThread('${url}', 'call', [queue, 'putSync', 'item'], { daemon: true });
      console.log(await queue.get({ timeout: 3_600_000 }));
      await timeout(10, () => queue.get()).catch((error) => console.log(error.name));`);
    assert.deepEqual([stdout, code], ['item\nTimeoutError\n', 0]);
  });

  test(
    'waiting for another thread is no deadlock on a virtual clock',
    virtual(async () => {
      const queue = new SharedQueue();
      const thread = inThread(queue, 'putSync', 7);
      assert.equal(await queue.get(), 7);
      await thread.join();
    }),
  );

  test(
    'a queue that is always ready does not starve the timers',
    real(async () => {
      const queue = new SharedQueue();
      const churn = async () => {
        for (;;) await queue.put(await queue.get());
      };
      queue.putNowait(1);
      await assert.rejects(timeout(20, churn), TimeoutError);
    }),
  );

  ifSlow(test)(
    'on a busy loop, what can finish at once neither times out nor falls behind',
    real(async () => {
      const queue = new SharedQueue();
      const puts = Array.from({ length: 30_000 }, (_, index) => queue.put(index, { timeout: 1 }));
      queue.shutdown();
      await Promise.all(puts);
      const items = await Promise.all(puts.map(() => queue.get({ timeout: 1 })));
      assert.equal(new Set(items).size, 30_000);
    }),
  );

  test(
    'the getters of one thread are served in order',
    real(async () => {
      const queue = new SharedQueue();
      const getters = gather([0, 1, 2, 3].map(() => () => queue.get()));
      for (const item of [0, 1, 2, 3]) queue.putNowait(await sleep(3, item));
      assert.deepEqual(await getters, [0, 1, 2, 3]);
    }),
  );
});

describe('handles', () => {
  test('one reaches a plain Worker by workerData or by postMessage, and keeps its class', async () => {
    const [first, second] = [new SharedLifoQueue(3), new SharedSimpleQueue()];
    const source = `
      import { parentPort, workerData } from 'node:worker_threads';
      import { SharedQueue } from '${import.meta.resolve('asyncio-ts/threads')}';
      const greet = (queue) => queue.putSync([queue.constructor.name, queue.maxsize]);
      greet(SharedQueue.from(workerData));
      parentPort.once('message', (queue) => greet(SharedQueue.from(queue)));`;
    const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
      workerData: first.handle,
    });
    worker.postMessage(second);
    await once(worker, 'exit');
    assert.deepEqual([...drain(first), ...drain(second)].flat(), ['SharedLifoQueue', 3, 'SharedSimpleQueue', 0]);
  });

  test('anything else is refused, with the right call', () => {
    const copy = JSON.parse(JSON.stringify(new SharedQueue().handle));
    for (const value of [undefined, null, 5, {}, new SharedArrayBuffer(8), copy]) {
      assert.throws(() => SharedQueue.from(value), { name: 'TypeError', message: /Send queue\.handle/ });
    }
    assert.throws(() => SharedLifoQueue.from(new SharedQueue().handle), /Call SharedQueue\.from/);
  });

  test('bad sizes are refused', () => {
    for (const maxBytes of [0, 1.5, Number.NaN, Infinity])
      assert.throws(() => new SharedQueue(0, { maxBytes }), RangeError);
    assert.throws(() => new SharedQueue('5'), TypeError);
    assert.throws(() => new SharedQueue(0, 1024), TypeError);
    assert.throws(() => new SharedSimpleQueue(5), /new SharedQueue\(5\)/);
    assert.throws(() => new SharedSimpleQueue({ maxBytes: 64 }).putNowait('x'.repeat(64)), RangeError);
  });
});

test('an item that is too deep to read is refused at put, in any thread and however it is nested', async () => {
  const queue = new SharedQueue();
  const wrappers = [
    (inner) => ({ inner }),
    (inner) => [inner],
    (inner) => new Map([[inner, 1]]),
    (inner) => new Set([inner]),
    (inner) => Object.defineProperty({}, 'inner', { get: () => inner, enumerable: true }),
  ];
  const refused = { name: 'RangeError', message: /nested more than 1000 deep/ };
  for (const wrap of wrappers) {
    const nested = (depth) => Array.from({ length: depth }).reduce(wrap, null);
    assert.throws(() => queue.putNowait(nested(1001)), refused);
    queue.putNowait(nested(1000));
    assert.equal(typeof queue.getNowait(), 'object');
  }
  const thread = startThread(url, 'putNested', [queue, 4000]);
  await thread.join();
  assert.throws(() => thread.result(), refused);
  assert.equal(queue.qsize(), 0);
});
