// What the comparison with CPython cannot see: foreign promises, and several waits in one task.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import {
  allTasks,
  CancelledError,
  Condition,
  createTask,
  currentTask,
  Lock,
  Queue,
  QueueEmpty,
  QueueFull,
  race,
  Semaphore,
  select,
  sleep,
  TimeoutError,
  taskGroup,
  timeout,
  wait,
  waitFor,
  withSignal,
  wrapFuture,
} from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import fc from 'fast-check';
import { withSlow } from '../support/long.js';
import { foreignTurn } from '../support/outcomes.js';
import { strictRun } from '../support/virtual.js';

const small = fc.integer({ min: 0, max: 3 });
const LEAVES = [
  'put',
  'get',
  'timedPut',
  'timedGet',
  'waitFor',
  'race',
  'select',
  'sleep',
  'microtasks',
  'foreign',
  'signal',
  'wrapped',
  'cancel',
  'cancel',
  'cancelSoon',
  'condition',
];
const NESTS = ['all', 'allSettled', 'timeout', 'group', 'lock', 'semaphore', 'finally'];
const { steps } = fc.letrec((tie) => ({
  step: fc.oneof(
    { maxDepth: 3 },
    fc.record({ op: fc.constantFrom(...LEAVES), n: small }),
    fc.record({ op: fc.constantFrom(...NESTS), n: small, a: tie('steps'), b: tie('steps') }),
  ),
  steps: fc.array(tie('step'), { minLength: 1, maxLength: 3 }),
}));

async function microtasks(count) {
  while (count-- > 0) await undefined;
}

function isExpected(error) {
  if (error instanceof AggregateError) return error.errors.every(isExpected);
  return [CancelledError, TimeoutError, QueueEmpty, QueueFull].some((type) => error instanceof type);
}

async function check(bodies, loop) {
  const [queue, other, lock, semaphore, condition] = [
    new Queue(2),
    new Queue(),
    new Lock(),
    new Semaphore(2),
    new Condition(),
  ];
  const [sent, received, faults] = [[], [], []];
  const inside = { lock: 0, semaphore: 0 };
  let serial = 0;
  let branches = 0;

  const put = async (options) => {
    const item = serial++;
    await queue.put(item, options);
    sent.push(item);
  };
  const guarded = (name, most, body) => async () => {
    assert.ok(++inside[name] <= most);
    await perform(body).finally(() => inside[name]--);
  };
  const operations = {
    put: () => put(),
    timedPut: ({ n }) => put({ timeout: n }),
    get: async () => received.push(await queue.get()),
    timedGet: async ({ n }) => received.push(await queue.get({ timeout: n })),
    waitFor: async ({ n }) => received.push(await waitFor(() => queue.get(), n)),
    race: async ({ n }) => received.push(await race([() => queue.get(), () => queue.get(), () => sleep(n)])),
    select: async () => received.push((await select([other, queue])).item),
    sleep: ({ n }) => sleep(n),
    microtasks: ({ n }) => microtasks(n),
    foreign: foreignTurn,
    signal: () => withSignal(foreignTurn),
    wrapped: () => wrapFuture(foreignTurn()),
    cancel: ({ n }) => tasks[n]?.cancel(),
    cancelSoon: ({ n }) => void microtasks(n * 2).then(() => tasks[n]?.cancel()),
    condition: ({ n }) => condition.hold(() => (n % 2 ? condition.wait() : condition.notify())),
    all: ({ a, b }) => Promise.all([perform(a), perform(b)]),
    allSettled: ({ a, b }) => Promise.allSettled([perform(a), perform(b)]),
    timeout: ({ n, a }) => timeout(n, () => perform(a)),
    group: ({ a, b }) => taskGroup((group) => group.createTask(() => perform(a)) && perform(b)),
    lock: ({ a }) => lock.hold(guarded('lock', 1, a)),
    semaphore: ({ a }) => semaphore.hold(guarded('semaphore', 2, a)),
    finally: ({ a, b }) => perform(a).finally(() => perform(b)),
  };

  async function perform(body) {
    branches++;
    try {
      for (const step of body) await operations[step.op](step);
    } catch (error) {
      if (!isExpected(error)) faults.push(error);
      throw error;
    } finally {
      branches--;
    }
  }

  const tasks = bodies.map((body) => createTask(() => perform(body)));
  await wait(tasks, { timeout: 6 });
  // Clean-up may wait again, and branches may outlive their task, so this goes on until every branch has ended.
  for (let round = 0; branches > 0; round++) {
    assert.ok(round < 2000, 'a branch never ended');
    for (const task of allTasks()) if (task !== currentTask()) task.cancel();
    loop.root.interruptMembers(new CancelledError(), false);
    await foreignTurn();
  }
  await wait(tasks);
  for (const task of tasks) if (!task.cancelled()) task.exception();

  assert.deepEqual(faults, []);
  while (!queue.empty()) received.push(queue.getNowait());
  assert.deepEqual(received.filter((item) => item !== undefined).sort(), sent.sort());
  assert.match(inspect(queue) + inspect(other), /^(Queue <[^>]*, 0 waiting to get, 0 to put>){2}$/);
  assert.deepEqual(
    [lock, semaphore, condition].map((one) => inspect(one)),
    ['Lock <unlocked, 0 waiting>', 'Semaphore <2 free, 0 waiting>', 'Condition <unlocked, 0 waiting>'],
  );
  assert.equal(semaphore.locked(), false);
  // No public name shows timers or deferred cancellations, so this test looks inside.
  await sleep(0);
  await foreignTurn();
  const { active, deferred, externalWaits } = loop.root.scheduler;
  const outside = externalWaits.count;
  assert.deepEqual({ active, deferred, outside }, { active: false, deferred: 0, outside: 1 });
}

for (const [name, runs, options] of [
  ['virtual', 1500, () => ({ clock: new VirtualClock({ patience: 0 }) })],
  ['real', 250, () => ({})],
]) {
  test(`under random cancellation on the ${name} clock, no item, permit, waiter or timer is lost or left`, async () => {
    const property = fc.asyncProperty(fc.array(steps, { minLength: 2, maxLength: 4 }), (bodies) =>
      strictRun((loop) => check(bodies, loop), options()),
    );
    await fc.assert(property, {
      seed: 1,
      numRuns: process.env.LONG ? runs * 30 : Math.ceil(runs / (withSlow() ? 1 : 4)),
    });
  });
}
