import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { CancelledError, InvalidStateError, sleep, TimeoutError, timeout } from 'asyncio-ts';
import { joinAll, SharedQueue, startThread } from 'asyncio-ts/threads';
import { ifSlow } from '../../support/long.js';
import { runProgram } from '../../support/program.js';
import { real } from '../../support/virtual.js';
import { counter, url } from '../jobs.js';

const inline = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

async function resultOf(...args) {
  const thread = startThread(...args);
  assert.equal(await thread.join(), true);
  return thread.result();
}

ifSlow(test)('a module is a URL, its text or an absolute path', async () => {
  for (const module of [url, new URL(url), fileURLToPath(url)]) assert.equal(await resultOf(module, 'add', [1, 2]), 3);
  assert.equal(await resultOf('node:path', 'basename', ['/a/b']), 'b');
});

test('queues arrive as queues, wherever they lie in the arguments or the result', async () => {
  const queue = new SharedQueue();
  queue.putNowait('item');
  assert.equal(await resultOf(url, 'dig', [{ list: [new Map([['queue', queue]])] }]), 'item');
  const [first, second, handle] = await resultOf(url, 'echo', [[queue, queue, queue.handle]]);
  assert.ok(first instanceof SharedQueue && first === second && !(handle instanceof SharedQueue));
});

test(
  'join gives false at its timeout, and a cancelled join leaves the thread running',
  real(async () => {
    const queue = new SharedQueue();
    const thread = startThread(url, 'call', [queue, 'getSync'], { name: 'reader' });
    for (const timeout of [0, 20]) assert.equal(await thread.join({ timeout }), false);
    await assert.rejects(
      timeout(10, () => thread.join()),
      TimeoutError,
    );
    assert.throws(() => thread.result(), InvalidStateError);
    assert.deepEqual([thread.isAlive(), inspect(thread)], [true, 'Thread reader <running>']);
    queue.putNowait(5);
    assert.deepEqual([await thread.join(), thread.isAlive(), thread.result()], [true, false, 5]);
  }),
);

test('joinAll has one deadline, and gives the threads that outlast it', async () => {
  const quick = startThread(url, 'add', [1, 2]);
  const slow = [1, 2, 3].map(() => startThread(url, 'nap', [Infinity]));
  await quick.join();
  const waited = [];
  for (const thread of slow) {
    const join = thread.join.bind(thread);
    thread.join = (options) => waited.push(options?.timeout) && join(options);
  }
  assert.deepEqual(await joinAll([...slow, quick], { timeout: 50 }), slow);
  assert.ok(waited[0] <= 50 && waited[1] <= 0 && waited[2] <= 0, `it waited ${waited}`);
  await Promise.all(slow.map((thread) => thread.terminate()));
  assert.deepEqual(await joinAll(slow), []);
  await assert.rejects(joinAll([{}]), /Pass what startThread gave/);
});

test('terminate and disposal stop a busy thread, and wait for that', async () => {
  for (const method of ['terminate', Symbol.asyncDispose]) {
    const progress = counter();
    const thread = startThread(url, 'spin', [progress]);
    while (progress[0] === 0) await sleep(1);
    await thread[method]();
    assert.equal(thread.isAlive(), false);
    assert.throws(() => thread.result(), CancelledError);
  }
});

ifSlow(test)('every way of failing comes out of result', async () => {
  await assert.rejects(resultOf(url, 'fail'), { name: 'ParseError', code: 'E_PARSE' });
  await assert.rejects(resultOf(url, 'raise', [undefined]), (error) => error === undefined);
  await assert.rejects(resultOf(url, 'failLater'), { name: 'DataError', message: 'from a timer' });
  await assert.rejects(resultOf(url, 'nest', [5000]), RangeError);
  await assert.rejects(resultOf(url, 'exit', [3]), { exitCode: 3 });
  await assert.rejects(resultOf(url, 'never'), /nothing could settle/);
  await assert.rejects(resultOf(url, 'giveFunction'), { name: 'DataCloneError', message: /result of giveFunction/ });
});

test('a failure that nobody asks for is reported', async () => {
  const { stderr, code } = await runProgram(`
    import { startThread } from 'asyncio-ts/threads';
    startThread('${url}', 'fail', [], { name: 'parser' });`);
  assert.match(stderr, /thread parser was never retrieved.*bad header/s);
  assert.equal(code, 0);
});

test('a thread ends with its function, once its output is out', async () => {
  const { stdout } = await runProgram(`
    import { startThread } from 'asyncio-ts/threads';
    startThread('${url}', 'print', [2000]);`);
  assert.equal(stdout.split('\n').at(-2), 'line 1999');
});

test('a daemon keeps Node alive only while it is joined', async () => {
  const { stdout, code } = await runProgram(`
    import { startThread } from 'asyncio-ts/threads';
    const start = (...args) => startThread('${url}', ...args, { daemon: true });
    console.log(String(await start('nap', [200]).join()), String(await start('spin', []).join({ timeout: 10 })));`);
  assert.deepEqual([stdout, code], ['true false\n', 0]);
});

test('bad calls show the right one', async () => {
  const example = /startThread\(new URL\('\.\/jobs\.js', import\.meta\.url\), 'work'/;
  for (const module of [() => {}, './jobs.js', 'lodash', undefined])
    assert.throws(() => startThread(module, 'add'), example);
  assert.throws(() => startThread(url, () => {}), example);
  assert.throws(() => startThread(url, 'add', 1), /list of arguments/);
  assert.throws(() => startThread(url, 'add', [() => {}]), { name: 'DataCloneError', message: /arguments of add/ });
  await assert.rejects(resultOf(`${url}x`, 'add'), { code: 'ERR_MODULE_NOT_FOUND', message: /import\.meta\.url/ });
  await assert.rejects(resultOf(url, 'ad'), /no function named 'ad'.*one of: add, /);
  await assert.rejects(resultOf(url, 'url'), /no function named 'url'/);
});

test('a module that starts a thread of itself as it loads is stopped', async () => {
  const source = `
    import { startThread } from '${import.meta.resolve('asyncio-ts/threads')}';
    export function work() {}
    startThread(import.meta.url, 'work');`;
  await assert.rejects(resultOf(new URL(inline(source)), 'work'), /a module of its own/);
});
