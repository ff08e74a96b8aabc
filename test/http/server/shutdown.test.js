import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { allTasks, createTask, Event, Queue, run, sleep, timeout } from 'asyncio-ts';
import { request } from 'asyncio-ts/http';
import fc from 'fast-check';
import { ifLong } from '../../support/long.js';
import { alsoSimulated } from '../../support/networks.js';
import { runProgram } from '../../support/program.js';
import { afterPolls, check, dial, get, hang, serving, until } from '../support.js';

alsoSimulated();

check('a server whose client keeps reusing its connection ends once the request in flight is answered', async () => {
  const [closing, waiting] = [new Event(), new Event()];
  let served = 0;
  const { server, url } = await serving(async (_, response) => {
    if (++served === 5) {
      waiting.set();
      await closing.wait();
    }
    response.end(`${served}`);
  });
  const answers = [];
  const client = createTask(async () => {
    for (;;) {
      const response = await request(url);
      answers.push(`${await response.text()} ${response.headers.connection}`);
    }
  });
  await waiting.wait();
  server.close();
  closing.set();
  await server.waitClosed();
  await assert.rejects(async () => client, { code: 'ECONNREFUSED' });
  assert.deepEqual(answers.slice(3), ['4 keep-alive', '5 close']);
});

check('close ends idle connections at once, lets a stream finish, and starts no new handler', async () => {
  const finish = new Event();
  const urls = [];
  const handler = async (incoming, response) => {
    urls.push(incoming.url);
    if (incoming.url === '/idle') return;
    await response.write('first');
    await finish.wait();
    response.end('last');
  };

  const { server, port } = await serving(handler, { keepAliveTimeout: null });
  const [silent, idle] = [dial(port), dial(port, get('/idle'))];
  await until(() => idle.received !== '');
  const streams = [dial(port, get('/stream')), dial(port, get('/stream'))];
  await until(() => streams.every(({ received }) => received.includes('first')));
  server.close();
  await Promise.all([silent.closed, idle.closed]);
  streams[1].socket.write(get('/late'));
  await afterPolls();
  finish.set();
  await server.waitClosed();
  for (const { closed } of streams) assert.match(await closed, /last\r\n0\r\n\r\n/);
  assert.deepEqual(urls, ['/idle', '/stream', '/stream']);
});

check('close waits for a long response to be sent, and for work that follows a response', async () => {
  const log = [];
  const finish = new Event();
  const { server, url } = await serving(async (_, response) => {
    response.end(Buffer.alloc(2e7));
    await finish.wait();
    log.push('handler');
  });
  const response = await request(url);
  const closed = createTask(async () => log.push(await server.close()));
  await sleep(0);
  assert.equal((await response.bytes()).length, 2e7);
  finish.set();
  await closed;
  assert.deepEqual(log, ['handler', undefined]);
});

for (const [how, stop] of Object.entries({
  'the shutdownTimeout': (server) => server.close(),
  abort: (server) => server.abort(),
  'cancelling serveForever': (server) => timeout(1, () => server.serveForever()).catch(() => {}),
})) {
  check(`${how} cancels handlers, waits for their clean-up, and tells their clients`, async () => {
    const log = [];
    const handler = (incoming, response) => {
      if (incoming.url === '/stream') response.write('half');
      return hang(log);
    };
    const { server, url } = await serving(handler, { shutdownTimeout: 10 });
    const unanswered = request(url);
    const stream = await request(`${url}/stream`);
    await until(() => log.length === 2);
    await stop(server);
    assert.deepEqual(log.slice(2), ['CancelledError', 'CancelledError']);
    assert.equal((await unanswered).status, 503);
    await assert.rejects(stream.text(), /cut short/);
  });
}

check('a handler can close its own server, and closeClients cancels handlers', async () => {
  const log = [];
  const { server, port, url } = await serving(async (incoming, response) => {
    if (incoming.url === '/') return hang(log);
    await server.close();
    response.end('bye');
  });
  const client = dial(port, get());
  await until(() => log.length === 1);
  server.closeClients();
  await client.closed;
  assert.equal(await (await request(`${url}/quit`)).text(), 'bye');
  await server.waitClosed();
  assert.deepEqual(log, ['started', 'CancelledError']);
});

check('a request that comes before startServing waits for it', async () => {
  const { server, port } = await serving((_, response) => response.end('served'), { startServing: false });
  const client = dial(port, get());
  assert.equal(await afterPolls().then(() => client.received), '');
  await server.startServing();
  await until(() => client.received.endsWith('served'));
});

test('the end of run stops a server, and tells a waiting client', async () => {
  const log = [];
  const client = await run(async () => {
    const client = dial((await serving(() => hang(log))).port, get());
    await until(() => log.length === 1);
    return client;
  });
  assert.match(await client.closed, /^HTTP\/1.1 503/);
});

test('outside run, a closed server lets Node exit', async () => {
  const { code, stdout } = await runProgram(`
    import { request, serve } from 'asyncio-ts/http';
    const server = await serve((_, response) => response.end('hello'), { host: '127.0.0.1', port: 0 });
    console.log(await (await request('http://127.0.0.1:' + server.port)).text());
    await server.close();
    setTimeout(() => console.log('still alive'), 2000).unref();
  `);
  assert.deepEqual([code, stdout], [0, 'hello\n']);
});

ifLong(check)('10,000 clients that leave at random moments leave no task, timer or socket', async () => {
  const TOTAL = 10_000;
  const idle = new Queue();
  const routes = {
    '/queue': () => timeout(3_600_000, () => idle.get()),
    '/sleep': () => sleep(3_600_000),
    '/upload': (incoming) => incoming.text(),
    '/quick': (_, response) => response.end('done'),
    '/stream': async (_, response) => {
      for (;;) await sleep(1).then(() => response.write('tick'));
    },
  };
  const counts = { started: 0, ended: 0, cancelled: 0, logged: 0 };
  const handler = async (incoming, response) => {
    counts.started++;
    try {
      await routes[incoming.url](incoming, response);
    } catch (error) {
      if (error.name === 'CancelledError') counts.cancelled++;
      throw error;
    } finally {
      counts.ended++;
    }
  };
  const { server, port } = await serving(handler, { compress: true, accessLog: () => counts.logged++ });
  const resources = () => process.getActiveResourcesInfo().filter((name) => /^TCPSocket|^Timeout/.test(name)).length;
  const descriptors = () => (process.platform === 'linux' ? readdirSync('/proc/self/fd').length : 0);
  const before = { resources: resources(), descriptors: descriptors() };

  const visit = fc.record({
    path: fc.constantFrom(...Object.keys(routes)),
    coding: fc.constantFrom('identity', 'identity', 'identity', 'gzip'),
    missing: fc.constantFrom(0, 0, 0, 0, 0, 10),
    stay: fc.integer({ min: 0, max: 4 }),
    leave: fc.constantFrom('destroy', 'end', 'resetAndDestroy'),
  });
  const visits = fc.sample(visit, { seed: 7, numRuns: TOTAL, unbiased: true }).values();
  const visitor = async () => {
    for (const { path, coding, missing, stay, leave } of visits) {
      const text = get(path, `Accept-Encoding: ${coding}\r\n${path === '/upload' ? 'Content-Length: 9\r\n' : ''}`);
      const { socket, closed } = dial(port);
      await new Promise((resolve) => socket.write(text.slice(0, text.length - missing), resolve));
      await sleep(stay);
      socket[leave]();
      await closed;
    }
  };
  await Promise.all(Array.from({ length: 40 }, visitor));

  await until(() => allTasks().size === 1 && descriptors() <= before.descriptors);
  // The loop's own alarm is put away a moment after its last timer.
  await until(() => resources() <= before.resources);
  assert.ok(counts.cancelled > TOTAL / 3, `Only ${counts.cancelled} were cancelled`);
  assert.equal(counts.ended, counts.started);
  assert.ok(counts.logged >= counts.started);
  await timeout(1000, () => server.close());
});
