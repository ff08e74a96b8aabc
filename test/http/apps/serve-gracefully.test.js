import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { allTasks, Broadcast, CancelledError, createTask, Event, sleep } from 'asyncio-ts';
import { request, serveGracefully, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import express from 'express';
import { certificates } from '../../support/certificates.js';
import { ifSlow } from '../../support/long.js';
import { needs } from '../../support/needs.js';
import { runProgram, startProgram } from '../../support/program.js';
import { startUpstream } from '../../support/upstream.js';
import { strictRun } from '../../support/virtual.js';
import { dial, get, LOCAL, nodeServer, until } from '../support.js';
import { frameworks } from './frameworks.js';

const check = (title, body, options) => test(title, { timeout: 60_000, ...options }, (t) => strictRun(() => body(t)));

async function start(server, options) {
  const task = createTask(() => serveGracefully(server, { ...LOCAL, ...options }));
  await once(server, 'listening');
  const { port } = server.address();
  const stop = () => task.cancel() && assert.rejects(async () => await task, CancelledError);
  return { port, url: `http://127.0.0.1:${port}`, task, stop };
}

for (const [name, create] of Object.entries(frameworks)) {
  check(
    `${name}: a request that ends in time is answered, and one that does not gets 503 and is cancelled`,
    async (t) => {
      const [upstream, finish, logged] = [await startUpstream(t), new Event(), []];
      t.mock.method(console, 'error', (line) => logged.push(line));
      const route = (path) => (path === '/soon' ? finish.wait().then(() => 'done') : fetch(upstream.url));
      const server = await create(taskMiddleware(), route, (line) => logged.push(line));
      const { url, stop } = await start(server, { shutdownTimeout: 150 });
      const [soon, never] = [fetch(`${url}/soon`), fetch(`${url}/never`)];
      await until(() => allTasks().size === 4 && upstream.open().length === 1);
      const stopped = stop();
      await until(() => !server.listening);
      finish.set();
      assert.deepEqual([await (await soon).text(), (await never).status], ['done', 503]);
      await stopped;
      await until(() => upstream.open().length === 0);
      assert.deepEqual([allTasks().size, logged], [1, []]);
    },
  );
}

check('plain routes outlive the cancellation, idle connections close, and new ones are refused', async () => {
  const [finish, seen] = [new Event(), []];
  const server = http.createServer(async ({ url }, response) => {
    seen.push(url);
    if (url === '/busy') await finish.wait();
    response.end(url === '/long' ? Buffer.alloc(2e7) : 'done');
  });
  const { port, url, stop } = await start(server);
  const [silent, idle, busy] = [dial(port), dial(port, get('/idle')), dial(port, get('/busy'))];
  const unread = await request(`${url}/long`);
  await until(() => seen.length === 3);
  const stopped = stop();
  await Promise.all([silent.closed, idle.closed]);
  await assert.rejects(request(url), { code: 'ECONNREFUSED' });
  finish.set();
  assert.match(await busy.closed, /^HTTP\/1.1 200.*Connection: close.*done$/s);
  assert.equal((await unread.bytes()).length, 2e7);
  await stopped;
});

check('when the time is up, plain routes and taskHandlers are cancelled, and a stream is broken off', async (t) => {
  const errors = t.mock.method(console, 'error', () => {});
  const log = [];
  async function wait({ url }, response) {
    if (url === '/stream') response.write('half');
    log.push('started');
    await sleep(Infinity).finally(() => log.push('stopped'));
  }
  const { url, stop } = await start(http.createServer(express().get('/task', taskHandler(wait)).use(wait)), {
    shutdownTimeout: 0,
  });
  const [plain, task, stream] = [fetch(url), fetch(`${url}/task`), await request(`${url}/stream`)];
  await until(() => log.length === 3);
  await stop();
  assert.deepEqual([(await plain).status, (await task).status, log.length, errors.mock.callCount()], [503, 503, 6, 0]);
  await assert.rejects(stream.text(), /cut short/);
});

check(
  'with TLS it answers what is in flight, and ends a handshake that is stuck',
  async () => {
    const { ca, server: tls } = certificates();
    const [arrived, finish] = [new Event(), new Event()];
    const server = https.createServer(tls, (_, response) =>
      (arrived.set() ?? finish.wait()).then(() => response.end('done')),
    );
    const { port, stop } = await start(server, { shutdownTimeout: 400 });
    const [stuck, response] = [dial(port), request(`https://127.0.0.1:${port}`, { tls: { ca } })];
    await arrived.wait();
    const stopped = stop();
    await until(() => !server.listening);
    finish.set();
    assert.equal(await (await response).text(), 'done');
    await Promise.all([stopped, stuck.closed]);
  },
  needs('openssl'),
);

check('it returns when someone closes the server, and throws if it cannot listen', async (t) => {
  const server = http.createServer();
  const { task } = await start(server);
  server.close();
  await task;
  const { port } = await nodeServer(t, () => {});
  await assert.rejects(serveGracefully(http.createServer(), { ...LOCAL, port }), { code: 'EADDRINUSE' });
  await assert.rejects(serveGracefully(express()), /Pass app.listen\(port\)/);
  await assert.rejects(serveGracefully(server, { shutdownTimeout: '5s' }), /shutdownTimeout/);
});

check('onShutdown ends an endless response, and its failure does not cut the shutdown short', async () => {
  const news = new Broadcast();
  const server = http.createServer(async (_, response) => {
    const subscription = news.subscribe();
    response.flushHeaders();
    for await (const item of subscription) response.write(item);
    response.end('bye');
  });
  const onShutdown = async () => {
    await news.publish(`listening: ${server.listening}, `);
    news.close();
    throw new RangeError('in the hook');
  };
  const { url, task } = await start(server, { shutdownTimeout: null, onShutdown });
  const [response, closed] = [await fetch(url), []];
  server.on('close', () => closed.push(true));
  task.cancel();
  await assert.rejects(async () => await task, RangeError);
  assert.deepEqual([await response.text(), closed], ['listening: false, bye', [true]]);
  await assert.rejects(serveGracefully(server, { onShutdown: 'close' }), /onShutdown/);
});

ifSlow(test)('an event stream that holds up a shutdown gets a warning', async () => {
  const { stderr } = await runProgram(`
    import { once } from 'node:events';
    import { createServer } from 'node:http';
    import { createTask } from 'asyncio-ts';
    import { serveGracefully } from 'asyncio-ts/http';
    const server = createServer((_, response) => response.setHeader('content-type', 'text/event-stream').flushHeaders());
    const serving = createTask(() => serveGracefully(server, { host: '127.0.0.1', port: 0 }));
    await once(server, 'listening');
    globalThis.stream = await fetch('http://127.0.0.1:' + server.address().port);
    process.on('warning', () => server.closeAllConnections());
    serving.cancel();
  `);
  assert.match(stderr, /ASYNCIO_SHUTDOWN_HELD_UP.*onShutdown/);
});

ifSlow(test)('a server that never listens gets a warning', async () => {
  const { stderr } = await runProgram(`
    import { createServer } from 'node:http';
    import { serveGracefully } from 'asyncio-ts/http';
    serveGracefully(createServer());
  `);
  assert.match(stderr, /ASYNCIO_NOT_LISTENING.*pass \{ port \}/);
});

test('under wrk, a SIGTERM fails no request that had begun', needs('wrk'), async () => {
  const program = startProgram(`
    import { run, sleep } from 'asyncio-ts';
    import { serveGracefully } from 'asyncio-ts/http';
    import express from 'express';
    let begun = 0;
    const app = express().use(async (_, response) => {
      if (++begun === 300) process.kill(process.pid, 'SIGTERM');
      await sleep(begun % 20);
      response.send('ok');
    });
    await run(() => {
      const server = app.listen(0, '127.0.0.1', () => console.log(server.address().port));
      return serveGracefully(server).finally(() => console.log(begun));
    });
  `);
  const [port] = await once(program.child.stdout, 'data');
  const load = promisify(execFile)('wrk', ['-t1', '-c32', '-d60s', `http://127.0.0.1:${Number(port)}`]);
  const { signal, stdout, stderr } = await program.ended;
  load.child.kill('SIGINT');
  const report = (await load).stdout;
  assert.deepEqual([signal, stderr], ['SIGTERM', '']);
  assert.doesNotMatch(report, /Non-2xx/);
  assert.equal(report.match(/(\d+) requests in/)[1], stdout.split('\n')[1]);
});
