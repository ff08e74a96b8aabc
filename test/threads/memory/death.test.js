import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInThisContext } from 'node:vm';
import { createTask, sleep } from 'asyncio-ts';
import {
  SharedLifoQueue,
  SharedPriorityQueue,
  SharedQueue,
  startThread,
} from '../../../build/compiled/threads/index.js';
import { ifSlow } from '../../support/long.js';
import { real } from '../../support/virtual.js';
import { counter, url } from '../jobs.js';
import { untilAsleep } from '../sleepers.js';
import { atStep } from './stall.js';

/** Gives a thread that holds the queue's lock, or null if the call has fewer steps. */
async function stalled(queue, method, args, step, flag = counter()) {
  const thread = startThread(new URL('stall.js', import.meta.url), 'stall', [queue, method, args, step, flag]);
  while (Atomics.load(flag, 0) === 0) await sleep(1);
  return Atomics.load(flag, 0) === 1 ? thread : null;
}

/** A queue whose free space is in pieces. */
function worn(Type) {
  const queue = new Type(0, { maxBytes: 16_384 });
  for (let index = 0; index < 9; index++) queue.putNowait([(index * 5) % 9, 'x'.repeat(20 * index)]);
  for (let index = 0; index < 4; index++) queue.getNowait();
  return queue;
}

/** All that can be seen of a queue, including how much more it takes. */
function contents(queue) {
  const seen = [queue.qsize()];
  try {
    for (;;) queue.putNowait(99);
  } catch (error) {
    seen.push(error.name);
  }
  while (!queue.empty()) seen.push(queue.getNowait());
  try {
    for (;;) seen.push(queue.taskDone());
  } catch {
    return JSON.stringify(seen);
  }
}

const CALLS = [
  ['putSync', [[3, 'y'.repeat(70)]]],
  ['putSync', [[3, 'y'.repeat(9000)]]],
  ['getSync', []],
  ['taskDone', []],
  ['shutdown', [{ immediate: true }]],
];

function beforeAndAfter(Type, method, args) {
  const changed = worn(Type);
  changed[method](...args);
  return [contents(worn(Type)), contents(changed)];
}

for (const Type of [SharedQueue, SharedLifoQueue, SharedPriorityQueue]) {
  test(`an error at any step of a transaction leaves a ${Type.name} as it was`, () => {
    for (const [method, args] of CALLS) {
      const [before, after] = beforeAndAfter(Type, method, args);
      for (let step = 0, outcome = before; outcome === before; step++) {
        const queue = worn(Type);
        const overflow = () => assert.fail('out of stack');
        assert.throws(() => atStep(step, overflow, () => queue[method](...args)), /out of stack/);
        outcome = contents(queue);
        assert.ok(outcome === before || outcome === after, `${method} at step ${step}`);
      }
    }
  });
}

for (const [Type, method, args] of (process.env.LONG ? [SharedQueue, SharedLifoQueue] : [SharedQueue]).flatMap((Type) =>
  CALLS.slice(1, 3).map((call) => [Type, ...call]),
)) {
  ifSlow(test)(`a thread terminated at any step of ${Type.name}.${method} did all of it or none`, async () => {
    const [before, after] = beforeAndAfter(Type, method, args);
    const outcomes = [];
    for (let step = 0; ; step++) {
      const queue = worn(Type);
      const thread = await stalled(queue, method, args, step);
      if (thread === null) break;
      const ended = thread.terminate();
      // This blocks the parent, so nothing here can rest on the worker's exit event.
      outcomes.push(contents(queue));
      await ended;
    }
    assert.deepEqual(outcomes, [...Array(outcomes.length - 1).fill(before), after]);
  });
}

test('sleepers get the item of a thread that died before it unlocked', async () => {
  const steps = [...Array(30).keys()].findLast((step) => atStep(step, Number, () => new SharedQueue().putSync(1)));
  const queue = new SharedQueue();
  const sleeper = startThread(url, 'call', [queue, 'getSync']);
  await untilAsleep(queue, 'getSync');
  await (await stalled(queue, 'putSync', ['item'], steps)).terminate();
  await sleeper.join();
  assert.equal(sleeper.result(), 'item');
});

ifSlow(test)(
  'a thread that is only paused keeps the lock, and tasks wait for it without blocking their loop',
  real(async () => {
    const [queue, flag] = [new SharedQueue(), counter()];
    const thread = await stalled(queue, 'putSync', ['first'], 1, flag);
    const putter = createTask(() => queue.put('second'));
    await assert.rejects(queue.get({ timeout: 1500 }), { name: 'QueueEmpty' });
    assert.equal(putter.done(), false);
    Atomics.store(flag, 0, 2);
    Atomics.notify(flag, 0);
    await putter;
    await thread.join();
    assert.deepEqual([await queue.get(), await queue.get()], ['first', 'second']);
  }),
);

test('a thread recovers the lock that a timeout of node:vm made it leave', () => {
  const queue = new SharedQueue();
  const hang = () => Atomics.wait(counter(), 0, 0);
  globalThis.work = () => atStep(1, hang, () => queue.putSync('lost'));
  assert.throws(() => runInThisContext('work()', { timeout: 200 }), { code: 'ERR_SCRIPT_EXECUTION_TIMEOUT' });
  queue.putSync('kept');
  assert.deepEqual([queue.getNowait(), queue.qsize()], ['kept', 0]);
});
