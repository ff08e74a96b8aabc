import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { CancelledError, currentTask, Event, Future, InvalidStateError, Queue, run, sleep } from 'asyncio-ts';
import { callSoonThreadsafe, runThreadsafe, startThread, threadsafe, toThread } from 'asyncio-ts/threads';
import { runProgram } from '../../support/program.js';
import { collectReports, real, virtual } from '../../support/virtual.js';
import { url } from '../jobs.js';

const outcome = async (future) => await future;

test(
  'calls from another thread run on this loop, in order, with the stores of the place that made the handle',
  real(async () => {
    const [storage, calls] = [new AsyncLocalStorage(), new Queue()];
    const handle = storage.run('mine', threadsafe, (index) =>
      calls.putNowait([index, storage.getStore(), currentTask()]),
    );
    await toThread(url, 'callMany', handle, 20_000);
    for (let index = 0; index < 20_000; index++) assert.deepEqual(await calls.get(), [index, 'mine', null]);
  }),
);

test(
  'runThreadsafe gives the outcome of a task on this loop',
  real(async () => {
    const handle = threadsafe(async (n) => {
      await sleep(1);
      if (n < 0) throw new RangeError('negative', { cause: n });
      return n === 0 ? () => {} : n * 2;
    });
    assert.equal(await toThread(url, 'ask', handle, 21), 42);
    await assert.rejects(outcome(toThread(url, 'ask', handle, -1)), { name: 'RangeError', cause: -1 });
    await assert.rejects(outcome(toThread(url, 'ask', handle, 0)), { name: 'DataCloneError' });
  }),
);

test(
  'cancellation crosses in both directions, and a call cancelled in time never starts',
  real(async () => {
    const tasks = new Queue();
    const handle = threadsafe(() => sleep(Infinity, tasks.putNowait([currentTask()])));
    runThreadsafe(handle).cancel();
    const first = runThreadsafe(handle);
    const [task] = await tasks.get();
    first.cancel();
    await assert.rejects(outcome(task), CancelledError);
    const second = runThreadsafe(handle);
    (await tasks.get())[0].cancel();
    await assert.rejects(outcome(second), CancelledError);
    assert.equal(tasks.qsize(), 0);
  }),
);

test(
  'calls made before the disposal still run, and later ones throw',
  real(async () => {
    const seen = [];
    const handle = threadsafe((n) => seen.push(n));
    callSoonThreadsafe(handle, 1);
    const future = runThreadsafe(handle, 2);
    handle[Symbol.dispose]();
    handle.close();
    for (const call of [callSoonThreadsafe, runThreadsafe]) assert.throws(() => call(handle, 3), InvalidStateError);
    await future;
    assert.deepEqual(seen, [1, 2]);
  }),
);

test('the end of run disposes of a handle', async () => {
  const handle = await run(() => threadsafe(() => {}));
  assert.throws(() => callSoonThreadsafe(handle), InvalidStateError);
});

test(
  'a caller hears when the owner exits',
  real(async () => {
    const given = new Future();
    const thread = startThread(url, 'ownHandle', [threadsafe((handle) => given.setResult(handle))]);
    await assert.rejects(outcome(runThreadsafe(await given)), /exited before the call ended/);
    await thread.join();
    assert.throws(() => thread.result(), { exitCode: 0 });
  }),
);

test(
  'an error in a call goes to the exception handler',
  real(async () => {
    const reports = collectReports();
    const handle = threadsafe(() => assert.fail('oops'));
    callSoonThreadsafe(handle);
    while (reports.length === 0) await sleep(1);
    assert.equal(reports[0].exception.message, 'oops');
  }),
);

test(
  'an open handle is no deadlock on a virtual clock',
  virtual(async () => {
    const event = new Event();
    const thread = startThread(url, 'callMany', [threadsafe(() => event.set()), 1], { daemon: true });
    await event.wait();
    assert.equal(await thread.join(), true);
  }),
);

test('an open handle keeps Node alive for a daemon', async () => {
  const { stdout, code } = await runProgram(`
    import { startThread, threadsafe } from 'asyncio-ts/threads';
    const handle = threadsafe(() => handle.close(console.log('called')));
    startThread('${url}', 'callMany', [handle, 1], { daemon: true });`);
  assert.deepEqual([stdout, code], ['called\n', 0]);
});

test(
  'bad calls show the right one',
  real(() => {
    for (const value of [() => {}, undefined, {}]) assert.throws(() => runThreadsafe(value), /threadsafe\(fn\)/);
    assert.throws(() => threadsafe(5), TypeError);
    assert.throws(() => runThreadsafe(threadsafe(Number), () => {}), { name: 'DataCloneError' });
  }),
);

test(
  "a task factory that throws fails the caller's future",
  real(async (loop) => {
    const handle = threadsafe(() => 'never run');
    loop.setTaskFactory(() => JSON.parse('{'));
    await assert.rejects(outcome(runThreadsafe(handle)), SyntaxError);
    loop.setTaskFactory(null);
  }),
);

test(
  "from the loop's own thread, callSoonThreadsafe keeps its place among calls of callSoon",
  real(async (loop) => {
    const order = [];
    const handle = threadsafe((item) => order.push(item.name));
    const item = { name: 'second' };
    loop.callSoon(() => order.push('first'));
    callSoonThreadsafe(handle, item);
    item.name = 'changed';
    loop.callSoon(() => order.push('third'));
    await sleep(0);
    assert.deepEqual(order, ['first', 'second', 'third']);
  }),
);
