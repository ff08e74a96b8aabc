import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allTasks, any, currentTask, Event, gather, Queue, sleep, taskGroup } from 'asyncio-ts';
import { HttpError, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { startUpstream } from '../../support/upstream.js';
import { collectReports, strictRun } from '../../support/virtual.js';
import { afterPolls, dial, get, listening, nodeServer, serving, until } from '../support.js';
import { frameworks } from './frameworks.js';

/** `logged` has what the app wrote to its error log. */
const check = (title, body) =>
  test(title, { timeout: 60_000 }, (t) => {
    const logged = [];
    t.mock.method(console, 'error', (line) => logged.push(line));
    return strictRun(() => body(t, logged));
  });

const JSON_POST = { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } };
const failInGroup = (...errors) =>
  taskGroup((group) => {
    for (const error of errors) group.createTask(() => Promise.reject(error));
  });

for (const [name, create] of Object.entries(frameworks)) {
  const each = (title, body) =>
    check(`${name}: ${title}`, (t, logged) => {
      const log = (line) => logged.push(line);
      return body(async (route, options) => listening(t, await create(taskMiddleware(options), route, log)), logged, t);
    });

  each('a route runs in a task named after its request, also after its body is parsed', async (start) => {
    const { url } = await start(async () => (await sleep(1)) ?? currentTask().getName(), { deadline: 30_000 });
    assert.equal(await (await fetch(`${url}/a?token=1`)).text(), 'GET /a');
    assert.equal(await (await fetch(`${url}/b`, JSON_POST)).text(), 'POST /b');
    await until(() => allTasks().size === 1);
  });

  each('a client that leaves takes no item, hangs up its fetches, and logs nothing', async (start, logged, t) => {
    const [upstream, queue] = [await startUpstream(t), new Queue()];
    const { port, url } = await start((path) => (path === '/take' ? queue.get() : gather([() => fetch(upstream.url)])));
    const clients = [dial(port, get('/take')), dial(port, get('/fetch'))];
    await until(() => upstream.open().length === 1 && allTasks().size === 4);
    for (const { socket } of clients) socket.destroy();
    await until(() => upstream.open().length === 0 && allTasks().size === 1);
    queue.putNowait('job');
    assert.equal(await (await fetch(`${url}/take`)).text(), 'job');
    assert.deepEqual(logged, []);
  });

  each('the deadline answers 504, hangs up fetches, and leaves the connection usable', async (start, logged, t) => {
    const upstream = await startUpstream(t);
    await fetch(`${upstream.url}/fast`);
    const { port } = await start((path) => (path === '/next' ? 'fine' : fetch(`${upstream.url}/slow`)), {
      deadline: 250,
    });
    const client = dial(port, get('/slow'));
    await until(() => client.received.includes('Gateway Timeout') && upstream.open().length === 0);
    assert.match(client.received, /^HTTP\/1.1 504/);
    await until(() => allTasks().size === 1);
    client.socket.write(get('/next'));
    await until(() => client.received.includes('fine'));
    assert.deepEqual([upstream.seen, logged], [['/fast', '/slow'], []]);
  });

  each('a route that outlives its deadline on a foreign promise answers into the void', async (start, logged) => {
    let finish;
    const { url } = await start(() => new Promise((resolve) => (finish = resolve)), { deadline: 20 });
    assert.equal((await fetch(`${url}/a`)).status, 504);
    finish?.('late');
    await afterPolls();
    assert.deepEqual([allTasks().size, logged], [1, []]);
  });

  each('work that follows the response is not cancelled', async (start) => {
    const [go, log] = [new Event(), []];
    const peer = await start(() => go.wait().then(() => log.push('done')) && 'sent');
    assert.match(await dial(peer.port, get('/a', 'Connection: close\r\n')).closed, /sent/);
    await until(() => allTasks().size === 1 && peer.sockets.size === 0);
    go.set();
    await until(() => log.length === 1);
  });

  each("an HttpError keeps its status, also from a group's child, unless a bug is beside it", async (start) => {
    const gone = () => new HttpError(410, 'No such user');
    const routes = {
      '/plain': () => Promise.reject(gone()),
      '/nested': () => taskGroup((group) => void group.createTask(() => failInGroup(gone(), new HttpError(502)))),
      '/any': () => any([() => Promise.reject(gone())]),
      '/bug': () => failInGroup(gone(), new Error('bug')),
    };
    const { url } = await start((path) => routes[path]());
    for (const path of ['/plain', '/nested', '/any']) {
      const response = await fetch(url + path);
      assert.deepEqual([response.status, (await response.text()).includes('No such user')], [410, true], path);
    }
    assert.equal((await fetch(`${url}/bug`)).status, 500);
  });

  each('a task that someone else cancels gives 503', async (start, logged) => {
    const { url } = await start(() => currentTask().cancel() && sleep(Infinity));
    assert.deepEqual([(await fetch(`${url}/a`)).status, logged], [503, []]);
  });
}

check("serve and taskHandler answer with the HttpError of a group's child, and report nothing", async (t) => {
  const handler = () => failInGroup(new HttpError(429, 'Slow down', { headers: { 'retry-after': 5 } }));
  for (const { url } of [await serving(handler), await nodeServer(t, taskHandler(handler))]) {
    const response = await fetch(url);
    assert.deepEqual(
      [response.status, response.headers.get('retry-after'), await response.text()],
      [429, '5', 'Slow down'],
    );
  }
});

check('the deadline spares a response that has begun, which still stops when its client leaves', async (t) => {
  const news = new Queue();
  const app = express().use(taskMiddleware({ deadline: 20 }));
  app
    .get('/late', () => {})
    .get('/stream', async (_, response) => {
      response.flushHeaders();
      for await (const item of news) response.write(item);
    });
  const { port, url } = await nodeServer(t, app);
  const client = dial(port, get('/stream'));
  await until(() => client.received !== '');
  assert.equal((await fetch(`${url}/late`)).status, 504);
  news.putNowait('news');
  await until(() => client.received.includes('news'));
  client.socket.destroy();
  await until(() => allTasks().size === 1);
});

check("the app's deadline reaches a taskHandler and a route's own middleware", async (t, logged) => {
  const upstream = await startUpstream(t);
  await fetch(`${upstream.url}/fast`);
  const route = () => fetch(`${upstream.url}/slow`);
  const app = express().use(taskMiddleware({ deadline: 250 }));
  app.get('/handler', taskHandler(route)).get('/inner', taskMiddleware({ deadline: 60_000 }), route);
  const { url } = await nodeServer(t, app);
  const responses = await Promise.all([fetch(`${url}/handler`), fetch(`${url}/inner`)]);
  assert.deepEqual(
    responses.map(({ status }) => status),
    [504, 504],
  );
  await until(() => upstream.open().length === 0 && allTasks().size === 1);
  assert.deepEqual([upstream.seen.length, logged], [3, []]);
});

check("Express: after a 504, the app's error handler does no harm, and a real error is reported", async (t) => {
  const [reports, statuses] = [collectReports(), []];
  const app = express().use(taskMiddleware({ deadline: 20 }));
  app.use(() => sleep(Infinity).catch(() => Promise.reject(new Error('bug'))));
  app.use((error, _request, response, next) => {
    statuses.push(response.status(500).json({}).statusCode);
    next(error);
  });
  assert.equal((await fetch((await nodeServer(t, app)).url)).status, 504);
  await until(() => reports.length === 1);
  assert.deepEqual([reports[0].exception.message, statuses], ['bug', [504]]);
});

check('Express: a parser that listens to the request itself stays in the task', async (t) => {
  const app = express().use(taskMiddleware(), (request, response) => {
    response.flushHeaders();
    request.resume().on('end', () => response.end(currentTask()?.getName()));
  });
  const client = dial((await nodeServer(t, app)).port, 'PUT /a HTTP/1.1\r\nHost: test\r\nContent-Length: 1\r\n\r\n');
  await until(() => client.received !== '');
  client.socket.write('a');
  await until(() => client.received.includes('PUT /a'));
});

check("the frameworks' own test clients work, and a 504 keeps the headers set so far", async (_, logged) => {
  const route = (path) => (path === '/fast' ? 'fast' : sleep(Infinity));
  const fastify = Fastify().addHook('onRequest', async (_, reply) => void reply.header('x-id', '7'));
  fastify.register(taskMiddleware({ deadline: 100 })).get('/*', async ({ url }) => route(url));
  const hono = new Hono().use(taskMiddleware({ deadline: 100 })).get('*', async (c) => c.text(await route(c.req.path)));
  assert.deepEqual(
    [(await fastify.inject('/fast')).body, await (await hono.request('/fast')).text()],
    ['fast', 'fast'],
  );
  const { statusCode, headers } = await fastify.inject('/slow');
  assert.deepEqual([statusCode, headers['x-id'], (await hono.request('/slow')).status, logged], [504, '7', 504, []]);
  await until(() => allTasks().size === 1);
});

test('taskMiddleware says what to write when it is misused', () => {
  assert.throws(() => taskMiddleware(5000), /\{ deadline: 5000 \}/);
  assert.throws(() => taskMiddleware({ deadline: '5s' }), /deadline of taskMiddleware/);
  assert.throws(() => taskMiddleware({}, {}, () => {}), /without being called/);
  assert.throws(() => taskMiddleware()({}, {}), /use taskHandler/);
});
