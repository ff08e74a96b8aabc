import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTask, sleep } from 'asyncio-ts';
import {
  joinAll,
  ProcessPoolExecutor,
  SharedPriorityQueue,
  SharedQueue,
  startThread,
  ThreadPoolExecutor,
} from 'asyncio-ts/threads';
import { testIgnored, testNoWarning } from '../support/ignored-options.js';
import { real } from '../support/virtual.js';
import { url } from './jobs.js';

const { signal } = new AbortController();
const start = (options) => startThread(url, 'add', [1, 2], options);

function holdingOne() {
  const queue = new SharedQueue(1);
  queue.putNowait('item');
  return queue;
}

testNoWarning('no option that applies is warned of', async () => {
  const queue = new SharedPriorityQueue(9, { maxBytes: 4096 });
  const timeout = 60_000;
  await queue.put(1, { priority: 1, timeout, signal });
  queue.putSync(1, { priority: 1, timeout });
  queue.putNowait(1, { priority: 1 });
  await queue.get({ timeout, signal });
  queue.getSync({ timeout });
  queue.shutdown({ immediate: true });
  await new SharedQueue().join({ timeout, signal });
  new SharedQueue().joinSync({ timeout });
  const thread = start({ name: 'adder', daemon: true });
  await thread.join({ timeout, signal });
  await joinAll([thread], { timeout, signal });
  await new ThreadPoolExecutor({ maxWorkers: 1 }).shutdown({ wait: true, cancelFutures: true });
});

testIgnored('new SharedQueue', 'maxsize', /Pass it first/, () => new SharedQueue(0, { maxsize: 9 }));
testIgnored('put', 'priority', /SharedPriorityQueue/, () => new SharedQueue().put(1, { priority: 1 }));
testIgnored('putSync', 'signal', /Only put, get and join/, () => new SharedQueue().putSync(1, { signal }));
testIgnored('putNowait', 'timeout', /never waits/, () => new SharedQueue().putNowait(1, { timeout: 9 }));
testIgnored('get', 'timeoutMs', /timeout\?/, () => holdingOne().get({ timeoutMs: 9 }));
testIgnored('getSync', 'signal', /Only put, get and join/, () => holdingOne().getSync({ signal }));
testIgnored('join', 'timeoutMs', /timeout\?/, () => new SharedQueue().join({ timeoutMs: 9 }));
testIgnored('joinSync', 'timeoutMs', /timeout\?/, () => new SharedQueue().joinSync({ timeoutMs: 9 }));
testIgnored('shutdown', 'now', /immediate/, () => new SharedQueue().shutdown({ now: true }));
testIgnored('startThread', 'workerData', /arguments/, () => start({ workerData: 1 }).join());
testIgnored('Thread.join', 'timeoutMs', /timeout\?/, () => start().join({ timeoutMs: 9 }));
testIgnored('joinAll', 'timeoutMs', /timeout\?/, () => joinAll([], { timeoutMs: 9 }));
testIgnored('new ProcessPoolExecutor', 'maxThreads', /maxWorkers/, () => new ProcessPoolExecutor({ maxThreads: 1 }));
testIgnored('Executor.shutdown', 'cancel_futures', /cancelFutures\?/, () =>
  new ThreadPoolExecutor().shutdown({ cancel_futures: true }),
);

test(
  'a signal ends each wait with its reason, before or while it waits, and nothing has happened',
  real(async () => {
    const [empty, full] = [new SharedQueue(), holdingOne()];
    const thread = startThread(url, 'call', [new SharedQueue(), 'getSync']);
    const reason = new Error('no longer wanted');
    for (const wait of [
      (options) => empty.get(options),
      (options) => full.put('second', options),
      (options) => full.join(options),
      (options) => thread.join(options),
      (options) => joinAll([thread], options),
    ]) {
      const controller = new AbortController();
      const waiting = createTask(() => wait({ signal: controller.signal, timeout: 60_000 }).catch((error) => error));
      await sleep(0);
      controller.abort(reason);
      assert.equal(await waiting, reason);
      await assert.rejects(wait({ signal: controller.signal }), reason);
    }
    empty.putNowait('late');
    assert.deepEqual([await empty.get(), await full.get(), full.qsize(), thread.isAlive()], ['late', 'item', 0, true]);
    await thread.terminate();
  }),
);
