// What must work in a bundle that was built without the plugin.
import { createTask, deadline, Event, Lock, Queue, retry, Semaphore, sleep, timeout } from 'asyncio-ts';
import { equal, failure, foreign, runTests, test } from './test/portable/harness.js';

const warnings = [];
console.warn = (_, text) => text.includes('ASYNCIO_NO_HANG_UP') || warnings.push(text);

test('a lock and a semaphore admit one holder at a time, in order', async () => {
  for (const lock of [new Lock(), new Semaphore(1)]) {
    const log = [];
    const hold = (name) => lock.hold(async () => log.push(name, await foreign(2, name), await sleep(1, name)));
    await Promise.all(['a', 'b', 'c'].map(hold));
    equal(log.join(''), 'aaabbbccc');
  }
});

test('the options timeout and signal end a wait, and lose no item', async () => {
  const [queue, lock] = [new Queue(), new Lock()];
  await lock.acquire();
  const waits = [
    (options) => queue.get(options),
    (options) => new Event().wait(options),
    (options) => lock.hold(() => {}, options),
  ];
  for (const wait of waits) {
    equal((await failure(wait({ timeout: 5 }))).name, wait === waits[0] ? 'QueueEmpty' : 'TimeoutError');
    const controller = new AbortController();
    setTimeout(() => controller.abort('stop'), 5);
    equal(await failure(wait({ signal: controller.signal })), 'stop');
  }
  await queue.put('item');
  equal(await queue.get(), 'item');
});

test('a deadline ends on time and aborts its signal, whatever its function awaits', async () => {
  let given;
  const late = deadline(20, async (signal) => {
    given = signal;
    await foreign(1);
    await sleep(1);
    await new Promise(() => {});
  });
  equal([(await failure(late)).name, given.aborted], ['TimeoutError', true]);
});

test('retry tries again', async () => {
  equal(await retry(async (attempt) => (attempt < 3 ? Promise.reject(new Error()) : attempt), { delay: 1 }), 3);
});

test('none of that has warned, and the first thing that needs the scope does, once', async () => {
  equal(warnings, []);
  equal(await timeout(60_000, () => createTask(() => foreign(1, 'done'))), 'done');
  equal([warnings.length, /ASYNCIO_NO_PLUGIN.* timeout needs.*asyncio-ts\/plugin/.test(warnings[0])], [1, true]);
});

globalThis.results = runTests();
