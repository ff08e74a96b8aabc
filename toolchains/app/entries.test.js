const { join } = require('node:path');
const library = require('asyncio-ts');
const { request, serve } = require('asyncio-ts/http');
require('asyncio-ts/inspect');
const { suspend } = require('asyncio-ts/lowlevel');
const { RedisQueue } = require('asyncio-ts/redis');
const { explore, VirtualClock } = require('asyncio-ts/testing');
const { ProcessPoolExecutor, SharedQueue, toThread } = require('asyncio-ts/threads');

const { createSubprocessExec, deadline, PIPE, Queue, QueueEmpty, run, sleep, TimeoutError, timeout } = library;
const loopback = { host: '127.0.0.1', port: 0 };

test('errors are instances of their classes', async () => {
  await expect(timeout(1, () => suspend(() => {}))).rejects.toBeInstanceOf(TimeoutError);
  await expect(timeout(1, () => sleep(99))).rejects.toBeInstanceOf(Error);
  expect(() => new SharedQueue().getNowait()).toThrow(QueueEmpty);
});

test('a cancellation that nobody awaits fails no test', async () => {
  const load = async () => await sleep(1e6);
  await expect(timeout(1, () => void load() ?? load())).rejects.toThrow(TimeoutError);
  await sleep(20);
});

test('virtual time and explore work', async () => {
  expect(await run(() => sleep(1e6, 'done'), { clock: new VirtualClock() })).toBe('done');
  expect(await explore(() => sleep(1), { runs: 3 })).toEqual({ runs: 3 });
});

test('HTTP works, and a deadline hangs up a fetch', async () => {
  const left = new Queue();
  const server = await serve(async (incoming, response) => {
    if (incoming.url === '/slow') await sleep(1e6).finally(() => left.putNowait('left'));
    else await response.end(await incoming.text());
  }, loopback);
  const url = `http://127.0.0.1:${server.port}`;
  expect(await (await request(url, { method: 'POST', body: new TextEncoder().encode('echo') })).text()).toBe('echo');
  await expect(deadline(500, () => fetch(`${url}/slow`))).rejects.toThrow(/waiting for GET/);
  expect(await left.get()).toBe('left');
  await server.abort();
});

test('children, threads and shared queues work', async () => {
  const child = await createSubprocessExec('cat', [], { stdin: PIPE, stdout: PIPE });
  expect(`${(await child.communicate('text'))[0]}`).toBe('text');
  const jobs = join(__dirname, 'jobs.cjs');
  const pool = new ProcessPoolExecutor();
  expect([await toThread(jobs, 'double', 1), await pool.submit(jobs, 'double', 2)]).toEqual([2, 4]);
  await pool.shutdown();
  const queue = new SharedQueue();
  await queue.put({ list: [1], map: new Map([[1, 2]]) });
  const item = await queue.get();
  expect([[...item.list], [...item.map]]).toEqual([[1], [[1, 2]]]);
});

test('a queue in Redis works', async () => {
  const queue = await RedisQueue.connect({ name: 'jest', url: process.env.REDIS_URL });
  const item = { list: [1], when: new Date(5), bytes: Buffer.from('a'), map: new Map([[1, 2]]) };
  await queue.put(item);
  expect(await queue.get()).toEqual(item);
  await queue.close();
});

test('a second copy shares the scope', async () => {
  jest.resetModules();
  const queue = new (require('asyncio-ts').Queue)();
  await expect(timeout(1, () => queue.get())).rejects.toThrow(TimeoutError);
});
