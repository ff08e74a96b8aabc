// Random trees of combinators over queues and locks, cancelled at random instants. Every item that was put must be in
// the result or in its queue, exactly once, and every permit in the result or released.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import * as aio from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import fc from 'fast-check';
import { withSlow } from '../support/long.js';
import { settle } from '../support/outcomes.js';
import { strictRun, virtual } from '../support/virtual.js';

const { any, batch, createTask, deadline, gather, map, merge, Queue, race, retry, select, sleep, taskGroup, timeout } =
  aio;
const small = fc.integer({ min: 0, max: 3 });
const LEAVES = [
  'get',
  'awaitGet',
  'select',
  'merge',
  'wideMerge',
  'batch',
  'mergedBatch',
  'map',
  'permit',
  'hold',
  'sleep',
  'fail',
];
const NESTS = [
  'race',
  'any',
  'gather',
  'groupAwaits',
  'groupResults',
  'groupBody',
  'retry',
  'timeout',
  'deadline',
  'waitFor',
  'mapOne',
];
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof({ maxDepth: 4 }, fc.record({ op: fc.constantFrom(...LEAVES), n: small }), {
    weight: 3,
    arbitrary: fc.record({ op: fc.constantFrom(...NESTS), n: small, a: tie('tree'), b: tie('tree') }),
  }),
}));
const event = fc.record({ at: small, turns: fc.integer({ min: 0, max: 6 }), queue: small });

async function check({ trees, puts, cancels }) {
  const queues = Array.from({ length: 4 }, () => new Queue());
  const idle = Array.from({ length: 9 }, () => new Queue());
  const [lock, semaphore] = [new aio.Lock(), new aio.Semaphore(2)];
  const used = [];
  const first = async (items) => {
    for await (const item of items) return item;
  };
  const operations = {
    get: ({ n }) => queues[n].get(),
    awaitGet: async ({ n }) => ({ item: await queues[n].get() }),
    select: async () => (await select(queues)).item,
    merge: ({ n }) => merge([queues[n], queues[(n + 1) % 4]]).next(),
    wideMerge: () => first(merge([...idle, ...queues])),
    batch: ({ n }) => batch(queues[n], { size: 3, within: 1 }).next(),
    mergedBatch: ({ n }) => first(batch(merge([...idle, ...queues]), { size: 2, within: n })),
    map: ({ n }) => first(map(queues[n], (item) => void used.push(item), { concurrency: 3 })),
    permit: () => semaphore.acquire(),
    hold: ({ n }) => lock.hold(() => queues[n].get()),
    sleep: ({ n }) => sleep(n),
    fail: ({ n }) => sleep(n).then(() => Promise.reject(new Error('planned'))),
    race: ({ a, b }) => race([work(a), work(b)]),
    any: ({ a, b, n }) => any([work(a), work(b)], { stagger: n }),
    gather: ({ a, b }) => gather([work(a), work(b)]),
    groupAwaits: ({ a }) => taskGroup(async (group) => await group.createTask(work(a))),
    groupBody: ({ a, n }) => taskGroup((group) => group.createTask(() => sleep(n)) && work(a)()),
    async groupResults({ a, b }) {
      const { tasks } = await taskGroup((group) => ({ tasks: [a, b].map((one) => group.createTask(work(one))) }));
      return tasks.map((task) => task.result());
    },
    retry: ({ a, n }) => retry(work(a), { attempts: 2, delay: 1, timeout: n }),
    timeout: ({ a, n }) => timeout(n, work(a)),
    deadline: ({ a, n }) => deadline(n, work(a)),
    waitFor: ({ a, n }) => aio.waitFor(work(a), n),
    mapOne: ({ a, b }) => first(map([a, b], (one) => work(one)(), { concurrency: 2, ordered: false })),
  };
  const work = (node) => () => operations[node.op](node);
  const later = ({ at, turns }, act) =>
    createTask(async () => {
      await sleep(at);
      for (let turn = 0; turn < turns; turn++) await sleep(0);
      act();
    });

  aio.getRunningLoop().setExceptionHandler((_, { exception }) => {
    for (const error of aio.errorsOf(exception)) if (!/planned|Timed out/.test(error?.message)) used.push(error);
  });
  const tasks = trees.map((node) => createTask(work(node)));
  const items = puts.map(
    (put, index) => later(put, () => queues[put.queue].putNowait(`item ${index}`)) && `item ${index}`,
  );
  for (const cancel of cancels) later(cancel, () => tasks[cancel.queue]?.cancel());
  await sleep(20);
  // The members of a gather that has failed run on, so this goes round until none is left.
  while (aio.allTasks().size > 1) {
    for (const task of aio.allTasks()) if (task !== aio.currentTask()) task.cancel();
    await settle();
  }
  await settle();

  const collect = (value) => {
    if (typeof value === 'string') used.push(value);
    else if (value?.[Symbol.dispose]) value[Symbol.dispose]();
    else for (const inner of Object.values(value ?? {})) collect(inner);
  };
  for (const task of tasks) if (!task.cancelled() && task.exception() === null) collect(task.result());
  for (const queue of queues) while (!queue.empty()) used.push(queue.getNowait());
  assert.deepEqual(used.sort(), items.sort());
  assert.deepEqual(
    [inspect(lock), inspect(semaphore)],
    ['Lock <unlocked, 0 waiting>', 'Semaphore <2 free, 0 waiting>'],
  );
  for (const queue of [...queues, ...idle]) assert.match(inspect(queue), /0 waiting to get/);
}

test('no tree of combinators loses or repeats an item or a permit', async () => {
  const program = fc.record({
    trees: fc.array(tree, { minLength: 1, maxLength: 3 }),
    puts: fc.array(event, { minLength: 1, maxLength: 12 }),
    cancels: fc.array(event, { maxLength: 3 }),
  });
  const property = fc.asyncProperty(program, (one) =>
    strictRun(() => check(one), { clock: new VirtualClock({ patience: 0 }) }),
  );
  await fc.assert(property, { seed: 1, numRuns: process.env.LONG ? 30_000 : withSlow() ? 2000 : 400 });
});

test(
  'items go back in their order, and one that a function has used does not',
  virtual(async () => {
    const queue = new Queue();
    for (const item of ['a', 'b', 'used', 'c']) queue.putNowait(item);
    const members = [() => queue.get(), () => queue.get(), async () => void (await queue.get()), () => sleep(99)];
    await assert.rejects(
      timeout(5, () => gather(members)),
      aio.TimeoutError,
    );
    assert.deepEqual([queue.getNowait(), queue.getNowait(), queue.getNowait(), queue.qsize()], ['a', 'b', 'c', 0]);
  }),
);

for (const [name, take, left] of [
  ['both go back', async (get) => [await get(), await get()], ['a', 'a', 'b']],
  ['one that was used stays taken, although it equals the other', async (get) => (await get()) && get(), ['a', 'b']],
  ['both go back from a timeout', (get) => timeout(99, () => Promise.all([get(), get()])), ['a', 'a', 'b']],
  ['one that was passed on stays taken', async (get) => [await get().then(passOn), await get()], ['a', 'b']],
]) {
  test(
    `of two items that one function takes in a row, ${name}`,
    virtual(async () => {
      const queue = new Queue();
      for (const item of ['a', 'a', 'b']) queue.putNowait(item);
      const work = () => gather([() => take(() => queue.get()), () => sleep(99)]);
      await assert.rejects(timeout(5, work), aio.TimeoutError);
      assert.deepEqual(
        Array.from({ length: queue.qsize() }, () => queue.getNowait()),
        left,
      );
    }),
  );
}

async function passOn(item) {
  await new Queue().put(item);
  return item;
}

test(
  'a merge of many sources asks an idle one only once, serves it when it wakes, and lets go of it at the end',
  virtual(async () => {
    const [busy, ...idle] = Array.from({ length: 50 }, () => new Queue());
    let asked = 0;
    const iterator = idle[0][Symbol.asyncIterator]();
    const { next } = iterator;
    iterator.next = () => ++asked && next.call(iterator);
    const merged = merge([iterator, ...idle.slice(1), busy]);
    for (let item = 0; item < 100; item++) {
      if (item % 2) busy.putNowait(item);
      else sleep(1).then(() => busy.putNowait(item));
      assert.equal((await merged.next()).value, item);
    }
    assert.equal(asked, 1);
    // With no reader at the merge, the item is there for anyone.
    idle[1].putNowait('unread');
    assert.equal(await idle[1].get(), 'unread');
    const both = Promise.all([merged.next(), merged.next()]);
    await sleep(1);
    idle[2].putNowait('one');
    idle[3].putNowait('two');
    assert.deepEqual((await both).map(({ value }) => value).sort(), ['one', 'two']);
    await merged.return();
    for (const queue of idle) assert.match(inspect(queue), /0 waiting to get/);
  }),
);
