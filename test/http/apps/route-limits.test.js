import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import websocket from '@fastify/websocket';
import { createAdaptorServer } from '@hono/node-server';
import { allTasks, createTask, currentTask, deadline, Event, sleep, TimeoutError } from 'asyncio-ts';
import { serveGracefully, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import WebSocket from 'ws';
import { startUpstream } from '../../support/upstream.js';
import { collectReports, strictRun } from '../../support/virtual.js';
import { afterPolls, dial, get, hang, listening, until } from '../support.js';
import { frameworks } from './frameworks.js';

const check = (title, body) =>
  test(title, { timeout: 60_000 }, (t) => {
    const logged = [];
    t.mock.method(console, 'error', (line) => logged.push(line));
    return strictRun(() => body(t, logged));
  });

const post = (length, body) =>
  `POST / HTTP/1.1\r\nHost: test\r\nContent-Type: application/json\r\nContent-Length: ${length}\r\n\r\n${body}`;
const expressServer = (t, options, ...handlers) =>
  listening(t, createServer(express().use(taskMiddleware(options), ...handlers)));

for (const [name, create] of Object.entries(frameworks)) {
  const each = (title, body) =>
    check(`${name}: ${title}`, (t) =>
      body(async (route, options) => listening(t, await create(taskMiddleware(options), route, () => {})), t),
    );

  each('an inner timeout is a 504 that shows nothing internal', async (start, t) => {
    collectReports();
    const upstream = await startUpstream(t);
    const { url } = await start(() => deadline(20, () => fetch(`${upstream.url}/secret`)));
    const response = await fetch(url);
    assert.equal(response.status, 504);
    assert.doesNotMatch(await response.text(), /secret|127|waiting|\.js/);
  });

  each('cancelOnLeave lets a POST finish, and a GET is still cancelled', async (start) => {
    const [log, gate] = [[], new Event()];
    const route = async (path) => {
      log.push(`began ${path}`);
      await gate.wait();
      return `${log.push(`finished ${path}`)}`;
    };
    const peer = await start(route, { deadline: 60_000, cancelOnLeave: ({ method }) => method === 'GET' });
    const clients = [dial(peer.port, get('/read')), dial(peer.port, post(2, '{}'))];
    await until(() => log.length === 2);
    for (const { socket } of clients) socket.destroy();
    await until(() => peer.sockets.size === 0 && allTasks().size === 2);
    gate.set();
    await until(() => allTasks().size === 1);
    assert.deepEqual(log.slice(2), ['finished /']);
  });

  each('grace lets a cancelled route wait in its clean-up', async (start) => {
    const log = [];
    const { url } = await start(() => hang(log), { deadline: 20, grace: 400 });
    assert.equal((await fetch(url)).status, 504);
    await until(() => log.includes('CancelledError'));
  });
}

check('a route that goes on without its client still has its deadline, and holds up a shutdown', async (t) => {
  const [log, gate] = [[], new Event()];
  const limited = await expressServer(t, { cancelOnLeave: false, deadline: 200 }, () =>
    hang(log).finally(() => log.push('stopped')),
  );
  const first = dial(limited.port, get());
  await until(() => log.length > 0);
  first.socket.destroy();
  await until(() => log.includes('stopped'));

  const peer = await expressServer(t, { cancelOnLeave: false }, async (_, response) =>
    response.send(await gate.wait()),
  );
  const serving = createTask(() => serveGracefully(peer.server));
  await sleep(0);
  const second = dial(peer.port, get());
  await until(() => gate.waiting === 1);
  second.socket.destroy();
  await until(() => peer.sockets.size === 0);
  serving.cancel();
  await sleep(250);
  assert.deepEqual([serving.done(), gate.waiting], [false, 1]);
  gate.set();
  await until(() => serving.done());
});

for (const [options, pause, reason] of [
  [{ idle: 50, deadline: 60_000 }, Infinity, /idle for too long/],
  [{ idle: 60_000, total: 100 }, 5, /total time/],
]) {
  check(`a stream is broken off by ${JSON.stringify(options)}`, async (t) => {
    let stoppedBy;
    const { url } = await expressServer(t, options, async (_, response) => {
      try {
        while (true) await sleep(pause, response.write('token'));
      } catch (error) {
        stoppedBy = error;
      }
    });
    await assert.rejects(async () => (await fetch(url)).text());
    assert.match((await until(() => stoppedBy)).message, reason);
  });
}

check('a stream that keeps writing outlasts idle, and a route that never begins does not', async (t) => {
  const { url } = await expressServer(t, { idle: 500 }, async ({ path }, response) => {
    if (path === '/silent') await sleep(Infinity);
    for (let count = 0; count < 40; count++) await sleep(20, response.write('x'));
    response.end();
  });
  const [steady, silent] = await Promise.all([fetch(url), fetch(`${url}/silent`)]);
  assert.deepEqual([(await steady.text()).length, silent.status], [40, 504]);
});

check("the app's own error handler sees an inner timeout as it was thrown", async (t) => {
  collectReports();
  const [seen, error] = [[], new TimeoutError('waiting for a secret')];
  const fail = () => Promise.reject(error);
  const fastify = Fastify().register(taskMiddleware()).get('/', fail);
  fastify.setErrorHandler((caught, _, reply) => void reply.send(seen.push(caught) && caught));
  const hono = new Hono().use(taskMiddleware()).get('/', fail);
  hono.onError((caught) => seen.push(caught) && caught.getResponse());
  for (const { url } of [
    await expressServer(t, {}, fail, (caught, _, __, next) => next(seen.push(caught) && caught)),
    await listening(t, (await fastify.ready()).server),
    await listening(t, createAdaptorServer({ fetch: hono.fetch, overrideGlobalObjects: false })),
  ]) {
    const response = await fetch(url);
    assert.deepEqual(
      [response.status, (await response.text()).includes('secret'), seen.pop() === error],
      [504, false, true],
    );
  }
});

check('a client that leaves during an upload is not logged', async (t, logged) => {
  const hono = new Hono().use(taskMiddleware()).post('/', async (context) => context.json(await context.req.json()));
  for (const { port } of [
    await expressServer(t, {}, express.json()),
    await listening(t, createAdaptorServer({ fetch: hono.fetch, overrideGlobalObjects: false })),
  ]) {
    const { socket } = dial(port, post(100, '{"half":'));
    await until(() => allTasks().size === 2);
    await afterPolls();
    socket.destroy();
    await until(() => allTasks().size === 1);
    await afterPolls();
    assert.deepEqual(logged, []);
  }
});

check('a WebSocket has no time limit, and no answer is ever written into it', async (t) => {
  const app = Fastify().register(taskMiddleware({ deadline: 20, idle: 20, total: 20 }));
  await app.register(websocket);
  let task;
  app.get('/', { websocket: true }, (socket) => {
    task = currentTask();
    socket.on('message', (data) => socket.send(data));
  });
  const { port } = await listening(t, (await app.ready()).server);
  const client = new WebSocket(`ws://127.0.0.1:${port}`);
  await once(client, 'open');
  await sleep(60);
  client.send('still here');
  assert.equal(String(await once(client, 'message').then(([data]) => data)), 'still here');
  task.cancel();
  assert.equal((await once(client, 'close'))[0], 1006);
});

test('bad limits are refused', () => {
  for (const name of ['idle', 'total', 'grace', 'cancelOnLeave']) {
    assert.throws(() => taskMiddleware({ [name]: -1 }), new RegExp(`The ${name} of taskMiddleware got -1`));
  }
});

check('hangUp spares the requests that it names, in the middleware and in a handler', async (t) => {
  const hangUp = ({ url }) => !url.endsWith('/spared');
  for (const wrap of [
    (route) => [taskMiddleware({ hangUp }), route],
    (route) => taskHandler(route, { interruptible: true, hangUp }),
  ]) {
    const upstream = await startUpstream(t);
    const route = () => Promise.allSettled(['/spared', '/other'].map((path) => fetch(upstream.url + path)));
    const { port } = await listening(t, createServer(express().use(wrap(route))));
    const { socket } = dial(port, get());
    await until(() => upstream.open().length === 2);
    socket.destroy();
    await until(() => upstream.open().length < 2 && allTasks().size === 1);
    await afterPolls();
    assert.equal(upstream.open().length, 1);
  }
  assert.throws(() => taskMiddleware({ hangUp: 'GET' }), /hangUp option of taskMiddleware/);
});
