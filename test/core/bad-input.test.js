import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as aio from 'asyncio-ts';
import { virtual } from '../support/virtual.js';

const nothing = () => {};

/** Each call must fail with `type` and a message that matches, and start nothing. */
function refuses(title, calls, value, type, message) {
  for (const [name, call] of Object.entries(calls)) {
    test(
      `${name} refuses ${title}`,
      virtual(async (loop) => {
        await assert.rejects(
          async () => call(value, loop),
          (error) => error instanceof type && message.test(error.message),
        );
        assert.equal(aio.allTasks().size, 1);
      }),
    );
  }
}

const TIMED = {
  sleep: (ms) => aio.sleep(ms),
  timeout: (ms) => aio.timeout(ms, nothing),
  timeoutAt: (ms) => aio.timeoutAt(ms, nothing),
  reschedule: (ms) => aio.timeout(1, (scope) => scope.reschedule(ms)),
  waitFor: (ms) => aio.waitFor(nothing, ms),
  wait: (timeout) => aio.wait([new aio.Future()], { timeout }),
  asCompleted: (timeout) => aio.asCompleted([nothing], { timeout }),
  callLater: (ms, loop) => loop.callLater(ms, nothing),
  callAt: (ms, loop) => loop.callAt(ms, nothing),
  callRepeatedly: (ms, loop) => loop.callRepeatedly(ms, nothing),
  acquire: (timeout) => new aio.Lock().acquire({ timeout }),
  put: (timeout) => new aio.Queue().put(1, { timeout }),
  get: (timeout) => new aio.Queue().get({ timeout }),
  join: (timeout) => new aio.Queue().join({ timeout }),
  select: (timeout) => aio.select([new aio.Queue()], { timeout }),
};
refuses('NaN as a time', TIMED, Number.NaN, RangeError, /got NaN\. Pass a number/);
refuses('a string as a time', TIMED, '5', TypeError, /got '5'\. Pass a number/);

const COUNTED = {
  Semaphore: (count) => new aio.Semaphore(count),
  BoundedSemaphore: (count) => new aio.BoundedSemaphore(count),
  Barrier: (count) => new aio.Barrier(count),
  notify: (count) => new aio.Condition().notify(count),
  map: (concurrency) => aio.map([1], nothing, { concurrency }),
};
refuses('a negative count', COUNTED, -1, RangeError, /got -1\. Pass a whole number/);
refuses('a fraction', { ...COUNTED, Queue: (size) => new aio.Queue(size) }, 1.5, RangeError, /got 1\.5/);

refuses(
  'a promise where a function belongs',
  {
    run: aio.run,
    createTask: (work) => aio.createTask(work),
    ensureFuture: aio.ensureFuture,
    timeout: (work) => aio.timeout(1, work),
    waitFor: (work) => aio.waitFor(work, 1),
    shield: aio.shield,
    taskGroup: aio.taskGroup,
    gather: (work) => aio.gather([nothing, work]),
    race: (work) => aio.race([nothing, work]),
    asCompleted: (work) => aio.asCompleted([nothing, work]),
    withSignal: aio.withSignal,
    cancelOn: (work) => aio.cancelOn(new AbortController().signal, work),
    hold: (work) => new aio.Lock().hold(work),
  },
  Promise.resolve(),
  TypeError,
  /got a promise.*\nWrite .*\(\) => work\(\).* instead of/,
);

refuses('a bare number as options', { get: (ms) => new aio.Queue().get(ms) }, 5, TypeError, /\{ timeout: 500 \}/);
refuses(
  'a controller as a signal',
  { createTask: (signal) => aio.createTask(nothing, { signal }) },
  new AbortController(),
  TypeError,
  /controller\.signal/,
);

test(
  'one release or taskDone too many is an error that changes nothing',
  virtual(async () => {
    const [lock, bounded, queue] = [new aio.Lock(), new aio.BoundedSemaphore(1), new aio.Queue()];
    assert.throws(() => lock.release(), { name: 'InvalidStateError', message: /once for each acquire/ });
    assert.throws(() => bounded.release(), { name: 'RangeError', message: /once for each acquire/ });
    assert.throws(() => queue.taskDone(), { name: 'RangeError', message: /once for each item/ });
    await bounded.acquire();
    queue.putNowait(1);
    assert.deepEqual([lock.locked(), bounded.locked()], [false, true]);
    await assert.rejects(queue.join({ timeout: 1 }), aio.TimeoutError);
  }),
);

test(
  'a finished group takes no new task',
  virtual(async () => {
    const group = await aio.taskGroup((open) => open);
    assert.throws(() => group.createTask(assert.fail), { name: 'InvalidStateError', message: /finished\. Open a new/ });
  }),
);

test('each error class has its name', () => {
  const classes = Object.entries(aio).filter(([, value]) => value.prototype instanceof Error);
  assert.ok(classes.length >= 8);
  // A refusal by a rate limit has always been called a TimeoutError.
  for (const [name, type] of classes) assert.equal(type.prototype.name, name.replace('RateLimit', 'Timeout'));
});
