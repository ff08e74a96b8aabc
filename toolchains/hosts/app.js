// One Hono app for Bun, Deno and Workers. Its locks and queues are shared by all requests.
import {
  createSubprocessExec,
  createTask,
  Future,
  getRunningLoop,
  Lock,
  once,
  Queue,
  Semaphore,
  sleep,
  timeout,
} from 'asyncio-ts';
import { taskMiddleware } from 'asyncio-ts/http';
import { simulate } from 'asyncio-ts/testing';
import { Hono } from 'hono';
import { streamText } from 'hono/streaming';
import { addTraceTests, runTests, tests } from './test/portable/index.js';

const locks = { lock: new Lock(), semaphore: new Semaphore(1) };
const queue = new Queue();
const future = new Future();
const ended = new Set();
getRunningLoop().setExceptionHandler((_, { exception }) => ended.add(`reported ${exception?.message}`));
let [inside, starts] = [0, 0];
const load = once(async () => {
  await sleep(++starts === 1 ? 60_000 : 1);
  return `start ${starts}`;
});

async function waitAndNote(name) {
  try {
    await sleep(60_000);
  } finally {
    ended.add(name);
  }
}
const stream = (c) =>
  streamText(c, async (body) => {
    await body.write('first');
    await waitAndNote(c.req.path).catch(() => {});
  });

export const app = new Hono()
  .get('/', (c) => c.text('ready'))
  .post('/tests', async (c) => {
    addTraceTests(await c.req.text());
    return c.json(tests.map(({ name }) => name));
  })
  .get('/tests/:index', async (c) => c.json(await runTests(c.req.query(), [tests[c.req.param('index')]])))
  .get('/state', (c) => c.json({ ended: [...ended] }))

  .get('/sleep', async (c) => c.text(await timeout(30_000, () => createTask(() => sleep(5, 'slept')))))
  .get('/hold/:name', (c) =>
    locks[c.req.param('name')].hold(async () => {
      const alone = ++inside === 1;
      const answer = await (await fetch(c.req.query('url'))).text();
      await sleep(2);
      inside--;
      return c.text(`${answer} ${alone}`);
    }),
  )
  .get('/report', async (c) => {
    getRunningLoop().callSoon(() => Promise.reject(new Error('lost')));
    return c.text(await sleep(5, 'sent'));
  })
  .get('/take', async (c) => c.text(await queue.get()))
  .get('/put', async (c) => c.text(String(await queue.put(c.req.query('item')))))
  .get('/await', async (c) => c.text(await future))
  .get('/settle', (c) => c.text(String(future.setResult('settled'))))
  .get('/load', async (c) => c.text(await load()))
  .get('/spawn', (c) =>
    createSubprocessExec('true').then(
      () => c.text('ran'),
      (error) => c.text(error.message),
    ),
  )
  .get('/simulate', (c) =>
    simulate(() => {}).then(
      () => c.text('ran'),
      (error) => c.text(error.message),
    ),
  )
  // Each of these answers while its work still waits, so Workers drops that work.
  .get('/forget/:what', async (c) => {
    const what = c.req.param('what');
    if (what === 'take') queue.get();
    else if (what === 'load') load();
    else locks[what].hold(() => new Promise(() => {}));
    await sleep(5);
    return c.text('forgotten');
  })

  .get('/quick', taskMiddleware({ deadline: 30_000 }), async (c) => c.text(await sleep(1, 'quick')))
  .get('/late', taskMiddleware({ deadline: 20 }), (c) => waitAndNote(c.req.path))
  .get('/left', taskMiddleware(), async (c) => {
    ended.add('begun');
    await waitAndNote(c.req.path);
  })
  .get('/stream/whole', taskMiddleware({ idle: 30_000 }), (c) =>
    streamText(c, async (body) => {
      for (const part of ['a', 'b', 'c', 'd']) await body.write(await sleep(2, part));
    }),
  )
  .get('/stream/idle', taskMiddleware({ idle: 200 }), stream)
  .get('/stream/total', taskMiddleware({ total: 200 }), stream)
  .get('/stream/left', taskMiddleware(), stream);

export default app;
