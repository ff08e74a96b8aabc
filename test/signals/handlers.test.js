import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { currentTask, Queue, run, sleep } from 'asyncio-ts';
import { addSignalHandler, removeSignalHandler } from 'asyncio-ts/lowlevel';
import { ifSlow } from '../support/long.js';
import { runProgram, startProgram } from '../support/program.js';
import { collectReports, real } from '../support/virtual.js';

const PRELUDE = `
  import { Event, newEventLoop, run, sleep } from 'asyncio-ts';
  import { addSignalHandler, removeSignalHandler } from 'asyncio-ts/lowlevel';
  import { VirtualClock } from 'asyncio-ts/testing';`;

const raise = (signal) => process.kill(process.pid, signal);

test(
  "a handler is called for each signal with its arguments, in no task and with its adder's context",
  real(async () => {
    const calls = new Queue();
    const store = new AsyncLocalStorage();
    addSignalHandler('SIGHUP', () => calls.putNowait('replaced'));
    store.run('mine', addSignalHandler, 1, (...args) => calls.putNowait([args, store.getStore(), currentTask()]), 7, 8);
    for (let round = 0; round < 2; round++) {
      raise('SIGHUP');
      assert.deepEqual(await calls.get(), [[7, 8], 'mine', null]);
    }
    assert.deepEqual([removeSignalHandler('SIGHUP'), removeSignalHandler('SIGHUP')], [true, false]);
    assert.equal(process.listenerCount('SIGHUP'), 0);
  }),
);

test("a handler's error goes to the exception handler", () =>
  run(async () => {
    const reports = collectReports();
    addSignalHandler('SIGHUP', () => assert.fail('broken'));
    raise('SIGHUP');
    while (reports.length === 0) await sleep(1);
    assert.equal(reports[0].exception.message, 'broken');
  }));

test(
  "the end of a run removes its own handlers and no other's",
  real(async () => {
    const calls = new Queue();
    addSignalHandler('SIGHUP', () => calls.putNowait('outer'));
    await run(() => addSignalHandler('SIGHUP', () => calls.putNowait('inner')));
    assert.equal(process.listenerCount('SIGHUP'), 1);
    raise('SIGHUP');
    assert.equal(await calls.get(), 'outer');
  }),
);

for (const [name, clock] of [
  ['real', 'undefined'],
  ['virtual', 'new VirtualClock()'],
]) {
  test(`a handler keeps a run alive on the ${name} clock, and takes the place of its cancellation`, async () => {
    const { child, printed, ended } = startProgram(`${PRELUDE}
      await run(async () => {
        const stop = new Event();
        addSignalHandler('SIGTERM', () => stop.set());
        setTimeout(() => console.log('idle'), 200).unref();
        await stop.wait();
      }, { clock: ${clock} });
      console.log(process.listenerCount('SIGTERM'));`);
    await printed('idle');
    child.kill('SIGTERM');
    assert.deepEqual(await ended, { code: 0, signal: null, stdout: 'idle\n0\n', stderr: '' });
  });

  test(`once the last handler is removed, a deadlock is noticed on the ${name} clock`, async () => {
    const { stderr } = await runProgram(`${PRELUDE}
      await run(async () => {
        addSignalHandler('SIGHUP', () => removeSignalHandler('SIGHUP'));
        process.kill(process.pid, 'SIGHUP');
        await new Event().wait();
      }, { clock: ${clock} });`);
    assert.match(stderr, /DeadlockError/);
  });
}

test('outside run, a handler does not keep Node alive', async () => {
  assert.equal((await runProgram(`${PRELUDE} addSignalHandler('SIGHUP', () => {});`)).code, 0);
});

ifSlow(test)('a signal has its usual effect once its handler is removed, or its loop is closed', async () => {
  for (const setUp of [
    `addSignalHandler('SIGHUP', () => {}); removeSignalHandler('SIGHUP');`,
    `const loop = newEventLoop(); await loop.runUntilComplete(() => addSignalHandler('SIGHUP', () => {})); loop.close();`,
  ]) {
    const { signal } = await runProgram(`${PRELUDE} ${setUp} process.kill(process.pid, 'SIGHUP'); await sleep(20000);`);
    assert.equal(signal, 'SIGHUP');
  }
});

test('an unknown or uncatchable signal is an error that names it', () => {
  for (const signal of ['SIGNOPE', 'toString', 0, 999]) {
    const expected = { name: 'RangeError', message: new RegExp(`unknown signal '?${signal}`) };
    assert.throws(() => addSignalHandler(signal, () => {}), expected);
    assert.throws(() => removeSignalHandler(signal), expected);
  }
  assert.throws(() => addSignalHandler(9, () => {}), {
    name: 'RangeError',
    message: /SIGKILL, which cannot be caught/,
  });
  assert.throws(() => addSignalHandler('SIGSTOP', () => {}), /cannot be caught/);
  assert.throws(() => addSignalHandler(undefined, () => {}), TypeError);
  assert.throws(() => addSignalHandler('SIGHUP'), /needs a function/);
});

test('a worker thread is told that it cannot catch signals', async () => {
  const inWorker = JSON.stringify(`${PRELUDE} addSignalHandler('SIGHUP', () => {});`);
  const { stdout } = await runProgram(`
    import { Worker } from 'node:worker_threads';
    new Worker(${inWorker}, { eval: true }).on('error', (error) => console.log(error.message));`);
  assert.match(stdout, /Call it on the main thread/);
});
