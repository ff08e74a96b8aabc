import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { allTasks, currentTask, Event, Queue, sleep } from 'asyncio-ts';
import { HttpError, taskHandler } from 'asyncio-ts/http';
import express from 'express';
import Fastify from 'fastify';
import { ifSlow } from '../../support/long.js';
import { alsoSimulated } from '../../support/networks.js';
import { runProgram, startNode } from '../../support/program.js';
import { collectReports } from '../../support/virtual.js';
import { afterPolls, check, dial, get, hang, listening, nodeServer, until } from '../support.js';

alsoSimulated();

/** Each framework serves `handler` for every request, and has its own way to send text. */
const frameworks = {
  'node:http': { start: (t, handler) => nodeServer(t, handler), send: (response, text) => response.end(text) },
  Express: {
    start: (t, handler) => nodeServer(t, express().set('env', 'test').use(express.json()).use(handler)),
    send: (response, text) => response.send(text),
  },
  Fastify: {
    async start(t, handler) {
      const app = Fastify().all('/*', handler);
      await app.ready();
      return listening(t, app.server);
    },
    send: (reply, text) => reply.send(text),
  },
};

for (const [name, { start, send }] of Object.entries(frameworks)) {
  const each = (title, body) => check(`${name}: ${title}`, (t) => body((handler) => start(t, taskHandler(handler))));

  each('a handler runs as a task named after its request, without the query', async (serve) => {
    const { url } = await serve(async (_, response) => send(response, await sleep(1, currentTask().getName())));
    assert.equal(await (await fetch(`${url}/a?token=1`)).text(), 'GET /a');
  });

  each('a client that leaves cancels its handler, which takes no item', async (serve) => {
    const queue = new Queue();
    const { url, port } = await serve(async (_, response) => send(response, await queue.get()));
    const client = dial(port, get());
    await until(() => allTasks().size === 2);
    client.socket.destroy();
    await until(() => allTasks().size === 1);
    queue.putNowait('job');
    assert.equal(await (await fetch(url)).text(), 'job');
  });

  each('neither the end of the request body nor that of the response cancels a handler', async (serve) => {
    const log = [];
    const closed = new Event();
    const peer = await serve(async (request, response) => {
      request.resume?.();
      await afterPolls();
      send(response, 'sent');
      await closed.wait();
      log.push('finished');
    });
    const head = 'POST / HTTP/1.1\r\nHost: test\r\nConnection: close\r\nContent-Type: application/json\r\n';
    assert.match(await dial(peer.port, `${head}Content-Length: 2\r\n\r\n{}`).closed, /sent$/);
    await until(() => peer.sockets.size === 0);
    closed.set();
    await until(() => log.length === 1);
  });

  each('every pipelined request is cancelled when their client leaves', async (serve) => {
    const log = [];
    const { port } = await serve(() => hang(log));
    const client = dial(port, get().repeat(20));
    await until(() => log.length === 20);
    client.socket.destroy();
    await until(() => log.filter((entry) => entry === 'CancelledError').length === 20);
  });

  each('an HttpError gives its status and headers', async (serve) => {
    const { url } = await serve(() => {
      throw new HttpError(429, 'Slow down', { headers: { 'Retry-After': 5 } });
    });
    const response = await fetch(url);
    assert.deepEqual([response.status, response.headers.get('retry-after')], [429, '5']);
  });

  each('a handler that is cancelled while its client waits gives 503', async (serve) => {
    const { url } = await serve(() => {
      currentTask().cancel();
      return sleep(Infinity);
    });
    assert.equal((await fetch(url)).status, 503);
  });

  each('an error after the response has ended goes to the exception handler', async (serve) => {
    const reports = collectReports();
    const { url } = await serve(async (_, response) => {
      send(response, 'fine');
      throw new Error('late');
    });
    assert.equal(await (await fetch(url)).text(), 'fine');
    await until(() => reports.length === 1);
    assert.equal(reports[0].exception.message, 'late');
  });
}

check('with node:http, any other error gives a bare 500 and is reported', async (t) => {
  const reports = collectReports();
  const { url } = await nodeServer(
    t,
    taskHandler(() => Promise.reject(new Error('secret'))),
  );
  const response = await fetch(url);
  assert.deepEqual([response.status, await response.text()], [500, 'Internal Server Error']);
  assert.deepEqual(
    reports.map((report) => report.exception.message),
    ['secret'],
  );
});

check("a client that leaves while Node's own streams serve it is no error", async (t) => {
  const handler = (request, response) =>
    request.method === 'GET' ? pipeline(new Readable({ read() {} }), response) : request.toArray();
  const { port } = await nodeServer(t, taskHandler(handler));
  const clients = [dial(port, get()), dial(port, 'PUT / HTTP/1.1\r\nHost: test\r\nContent-Length: 9\r\n\r\nab')];
  await until(() => allTasks().size === 3);
  for (const { socket } of clients) socket.destroy();
  await until(() => allTasks().size === 1);
});

test("Express's middleware, parameters, stores and error handlers work as before", async (t) => {
  const store = new AsyncLocalStorage();
  const app = express()
    .use((request, _, next) => store.run(request.query.id, next))
    .use(taskHandler((_request, _response, next) => sleep(1).then(next)))
    .get(
      '/users/:name',
      taskHandler((request, response) => response.json([request.params.name, store.getStore()])),
    )
    .get(
      '/fail/:word',
      taskHandler((request) => Promise.reject(request.params.word === 'route' ? 'route' : new Error('broken'))),
    )
    .use((error, _request, response, _next) => response.status(418).send(error.message));
  const { url } = await nodeServer(t, app);
  assert.deepEqual(await (await fetch(`${url}/users/a?id=7`)).json(), ['a', '7']);
  assert.equal(await (await fetch(`${url}/fail/error`)).text(), 'broken');
  assert.equal(await (await fetch(`${url}/fail/route`)).text(), "The handler threw 'route'");
});

test('a handler never starts if its client left during earlier middleware', async (t) => {
  const log = [];
  const slow = async (request, _, next) => {
    log.push('waiting');
    await once(request.socket, 'close');
    next();
    log.push('passed on');
  };
  const app = express().use(
    slow,
    taskHandler(() => hang(log)),
  );
  const client = dial((await nodeServer(t, app)).port, get());
  await until(() => log.length === 1);
  client.socket.destroy();
  await until(() => log.length > 1 && allTasks().size === 0);
  assert.deepEqual(log, ['waiting', 'passed on']);
});

test('Fastify sends what a handler returns, gives it `this`, and handles its errors', async () => {
  const app = Fastify().decorate('greeting', 'hello');
  app.setErrorHandler((error, _, reply) => reply.code(418).send(error.message));
  app.get(
    '/:name',
    taskHandler(async function (request) {
      if (request.params.name === 'fail') throw new Error('broken');
      return sleep(1, { [this.greeting]: request.params.name });
    }),
  );
  assert.deepEqual((await app.inject('/world')).json(), { hello: 'world' });
  const failed = await app.inject('/fail');
  assert.deepEqual([failed.statusCode, failed.body], [418, 'broken']);
});

/** Each framework runs `guard` ahead of `route`, which is no task. */
const guarded = {
  Express: (t, guard, route) => nodeServer(t, express().set('env', 'test').use(guard, route)),
  ...Object.fromEntries(
    ['onRequest', 'preHandler'].map((hook) => [
      `Fastify's ${hook}`,
      async (t, guard, route) => listening(t, (await Fastify().addHook(hook, guard).get('/*', route).ready()).server),
    ]),
  ),
};

for (const [name, start] of Object.entries(guarded)) {
  check(`${name}: a guard that is cancelled by its client's leaving lets nothing through`, async (t) => {
    const log = [];
    const { port } = await start(
      t,
      taskHandler(() => hang(log)),
      () => void log.push('route'),
    );
    const client = dial(port, get());
    await until(() => log.length === 1);
    client.socket.destroy();
    await until(() => allTasks().size === 1);
    await afterPolls();
    assert.deepEqual(log, ['started', 'CancelledError']);
  });

  check(`${name}: a guard that takes a callback passes a request on once, and only by calling it`, async (t) => {
    const served = [];
    const guard = (request, _, next) => {
      if (request.url === '/throws') throw new HttpError(401);
      setImmediate(() => next(request.url === '/open' ? undefined : new HttpError(403)));
    };
    const { url } = await start(t, taskHandler(guard), (request, response) => {
      served.push(request.url);
      response.send('served');
    });
    const statuses = [];
    for (const path of ['/open', '/closed', '/throws']) statuses.push((await fetch(url + path)).status);
    assert.deepEqual([statuses, served], [[200, 403, 401], ['/open']]);
  });
}

check('Fastify: an async hook passes a request on by returning, and stops it by throwing', async (t) => {
  const guard = taskHandler(async (request) => {
    if ((await sleep(1, request.url)) !== '/open') throw new HttpError(403);
  });
  const { url } = await guarded["Fastify's preHandler"](t, guard, () => 'served');
  assert.deepEqual([await (await fetch(`${url}/open`)).text(), (await fetch(url)).status], ['served', 403]);
});

ifSlow(test)("the warning about a stuck cancellation quotes the user's handler", async () => {
  const { stderr } = await runProgram(`
    import { createServer, get } from 'node:http';
    import { taskHandler } from 'asyncio-ts/http';
    const server = createServer(taskHandler(async function stubborn() {
      client.destroy();
      await new Promise((resolve) => process.once('warning', resolve));
      server.close();
    }));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    const client = get(\`http://127.0.0.1:\${server.address().port}\`).on('error', () => {});
  `);
  assert.match(stderr, /It runs: async function stubborn/);
});

test('taskHandler and HttpError refuse what they cannot use', () => {
  assert.throws(() => taskHandler('route'), /taskHandler needs a function/);
  assert.throws(() => taskHandler((_error, _request, _response, _next) => {}), /error handler/);
  assert.throws(() => taskHandler(() => {})({}, {}), /needs Node's response/);
  assert.throws(() => new HttpError(200), RangeError);
  assert.throws(() => new HttpError('404'), TypeError);
  assert.throws(() => new HttpError(404, { error: 'gone' }), /needs a message/);
  assert.throws(() => new HttpError(400, 'x', { headers: { a: 'b\r\nc: d' } }), { code: 'ERR_INVALID_CHAR' });
});

test('a taskHandler type-checks wherever the frameworks take a handler', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node';
  const tsc = startNode(['node_modules/typescript/bin/tsc', ...flags.split(' '), 'test/http/apps/types.ts']);
  const { code, stdout } = await tsc.ended;
  assert.deepEqual([code, stdout], [0, '']);
});
