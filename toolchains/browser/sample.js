// What each bundler must carry the scope through. It runs in a page and in a worker.
import { createTask, currentTask, gather, Queue, sleep, taskGroup, timeout } from 'asyncio-ts';
import commonjs from 'commonjs-package';
import { afterAwait } from 'module-package';
import { equal, failure, foreign, runTests, test } from './test/portable/harness.js';

const taskName = () => currentTask()?.getName() ?? 'none';
const inTask = (name, fn) => createTask(fn, { name });

test('two tasks each keep their own scope, however they resume', async () => {
  const names = async () => {
    const seen = [];
    await foreign(1);
    seen.push(taskName());
    try {
      await Promise.reject(new Error());
    } catch {
      seen.push(taskName());
    }
    for await (const _ of new Response('body').body) seen.push(taskName());
    {
      await using _ = { [Symbol.asyncDispose]: async () => void seen.push(taskName()) };
      await foreign(1);
    }
    return [...seen, await foreign(1).then(taskName)].join('');
  };
  equal(await gather([inTask('a', names), inTask('b', names)]), ['aaaaa', 'bbbbb']);
});

test('dependencies keep the scope, whether they are ES modules or CommonJS', async () => {
  equal(await inTask('a', async () => [await afterAwait(taskName), await commonjs.afterAwait(taskName)]), ['a', 'a']);
});

test('code that was not rewritten sees no scope', async () => {
  const unrewritten = new Function('fn', 'return (async () => [await 0, fn(), await 0, fn()])()');
  const busy = inTask('busy', async () => {
    for (let count = 0; count < 9; count++) await 0;
  });
  equal(await inTask('a', () => unrewritten(taskName)), [0, 'none', 0, 'none']);
  await busy;
});

test('a timeout reaches a wait that follows a foreign promise, and the item stays', async () => {
  const queue = new Queue();
  const error = await failure(timeout(20, () => foreign(1).then(() => queue.get())));
  queue.putNowait('item');
  await sleep(1);
  equal([error.name, queue.getNowait()], ['TimeoutError', 'item']);
});

test('a timeout reaches the tasks that Promise.all or a new promise waits for', async () => {
  const tasks = [inTask('a', () => sleep(60_000)), inTask('b', () => sleep(60_000))];
  await failure(timeout(5, () => Promise.all(new Set([tasks[0], new Promise((resolve) => resolve(tasks[1]))]))));
  await sleep(1);
  equal([tasks[0].cancelled(), tasks[1].cancelled()], [true, true]);
});

test('a failure in a group cancels the other tasks', async () => {
  let sibling;
  const group = taskGroup((group) => {
    sibling = group.createTask(() => foreign(1).then(() => sleep(60_000)));
    group.createTask(() => sleep(5).then(() => Promise.reject(new Error('failed'))));
  });
  equal([(await failure(group)).errors.length, sibling.cancelled()], [1, true]);
});

test('a cancellation that nobody awaits is hidden, and any other rejection is not', async () => {
  const heard = [];
  const listener = (event) => {
    heard.push(event.reason.message);
    event.preventDefault();
  };
  addEventListener('unhandledrejection', listener);
  const forgotten = async () => void (await sleep(60_000));
  await failure(timeout(1, () => Promise.all([void forgotten(), sleep(60_000)])));
  Promise.reject(new Error('real'));
  while (heard.length === 0) await foreign(1);
  removeEventListener('unhandledrejection', listener);
  equal(heard, ['real']);
});

globalThis.results = runTests();
if (globalThis.document === undefined) globalThis.results.then((results) => postMessage(results));
