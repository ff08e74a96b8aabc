import assert from 'node:assert/strict';
import { getEventListeners, once } from 'node:events';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { cancelOn, createTask, sleep, TimeoutError, timeout, withSignal, wrapFuture } from 'asyncio-ts';
import { ending, foreignTurn, gate, slowToStop } from '../support/outcomes.js';
import { serveSite } from '../support/site.js';
import { real, virtual } from '../support/virtual.js';

test('a cancellation aborts fetch and closes its connection', async (t) => {
  const [arrived, left] = [gate(), gate()];
  const origin = await serveSite(t, (_, response) => arrived.resolve(response.on('close', left.resolve)));
  const task = createTask(() => withSignal((signal) => fetch(origin, { signal })));
  await arrived.promise;
  task.cancel();
  assert.equal(await ending(task), 'cancelled');
  await left.promise;
});

test(
  'an AbortError comes out as the cancellation, once',
  real(async () => {
    const body = () => withSignal((signal) => setTimeout(60_000, 0, { signal })).finally(() => sleep(1));
    await assert.rejects(timeout(1, body), TimeoutError);
  }),
);

test(
  "an AbortError that is not ours passes through, and a finished call's signal never aborts",
  real(async () => {
    await assert.rejects(
      withSignal(() => setTimeout(9, 0, { signal: AbortSignal.abort() })),
      { name: 'AbortError' },
    );
    let signal;
    await timeout(1, async () => {
      signal = await withSignal((given) => given);
      await sleep(60_000);
    }).catch(() => {});
    assert.equal(signal.aborted, false);
  }),
);

test(
  'work that succeeds in spite of the abort gives its result, and the request is kept',
  real(async () => {
    let result;
    const task = createTask(async () => {
      result = await withSignal((signal) => once(signal, 'abort').then(() => 'written'));
      await sleep(60_000);
    });
    await sleep(0);
    task.cancel();
    assert.deepEqual([await ending(task), result], ['cancelled', 'written']);
  }),
);

test(
  'wrapFuture walks away, and a late rejection is not unhandled',
  real(async () => {
    const { promise, reject } = gate();
    await assert.rejects(
      timeout(1, () => wrapFuture(promise)),
      TimeoutError,
    );
    reject(new Error('late'));
    await foreignTurn();
    assert.equal(await wrapFuture(Promise.resolve(1)), 1);
  }),
);

test(
  "cancelOn rejects with the signal's reason after clean-up, and leaves no listener",
  virtual(async (loop) => {
    const controller = new AbortController();
    const log = [];
    loop.callLater(1, () => controller.abort('reason'));
    await assert.rejects(
      cancelOn(controller.signal, () => slowToStop(5, log)),
      (error) => error === 'reason',
    );
    await assert.rejects(cancelOn(controller.signal, assert.fail), (error) => error === 'reason');
    assert.deepEqual([log, getEventListeners(controller.signal, 'abort')], [['cleaned up'], []]);
  }),
);

test(
  'a task with a signal that is already aborted never runs',
  virtual(async () => {
    assert.equal(await ending(createTask(assert.fail, { signal: AbortSignal.abort() })), 'cancelled');
  }),
);

test(
  'many tasks share one listener on a signal, and all are cancelled',
  virtual(async () => {
    const controller = new AbortController();
    const tasks = Array.from({ length: 50 }, () => createTask(() => sleep(9), { signal: controller.signal }));
    assert.equal(getEventListeners(controller.signal, 'abort').length, 1);
    await sleep(1);
    controller.abort();
    assert.deepEqual(await Promise.all(tasks.map(ending)), Array(50).fill('cancelled'));
  }),
);
