import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { test } from 'node:test';
import { allTasks, createTask, Event, sleep } from 'asyncio-ts';
import { request, serveGracefully, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import Fastify from 'fastify';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { strictRun } from '../../support/virtual.js';
import { listening, until } from '../support.js';

const check = (title, body, options) => test(title, { timeout: 60_000, ...options }, (t) => strictRun(() => body(t)));

async function connect(t, server, tls) {
  const peer = await listening(t, server, tls ? 'https' : 'http');
  const open = () => {
    const session = http2.connect(peer.url, tls).on('error', () => {});
    t.after(() => session.destroy());
    return session;
  };
  return { peer, open };
}

async function fastify(t, options, route) {
  const app = Fastify({ http2: true }).register(taskMiddleware(options)).all('/*', route);
  return await connect(t, (await app.ready()).server);
}

/** Gives the status, the body and the code of the reset. */
async function ask(session, path, method = 'GET') {
  const stream = session.request({ ':path': path, ':method': method }).on('error', () => {});
  let [status, body] = [undefined, ''];
  stream.on('response', (headers) => (status = headers[':status'])).on('data', (data) => (body += data));
  await new Promise((resolve) => stream.on('close', resolve));
  return [status, body, stream.rstCode];
}

check('requests leave no listener on their connection', async (t) => {
  const { peer, open } = await fastify(t, { deadline: 60_000 }, async () => 'fine');
  const session = open();
  await ask(session, '/');
  const listeners = () => [...peer.sockets][0].listenerCount('close');
  const before = listeners();
  for (let count = 0; count < 30; count++) assert.deepEqual(await ask(session, '/'), [200, 'fine', 0]);
  await until(() => allTasks().size === 1);
  assert.equal(listeners(), before);
});

for (const code of ['NGHTTP2_CANCEL', 'NGHTTP2_NO_ERROR']) {
  check(`a reset with ${code} cancels its own request and no other`, async (t) => {
    const gate = new Event();
    const handler = taskHandler(async (_, response) => response.end(`${await gate.wait()}`));
    for (const { open } of [await fastify(t, {}, () => gate.wait()), await connect(t, http2.createServer(handler))]) {
      const session = open();
      const [leaver, stayer] = [session.request({ ':path': '/' }), ask(session, '/')];
      await until(() => gate.waiting === 2);
      leaver.close(http2.constants[code]);
      await until(() => gate.waiting === 1);
      gate.set();
      gate.clear();
      assert.deepEqual(await stayer, [200, 'true', 0]);
    }
  });
}

check('a deadline is a 504, and a stream that goes idle is reset with an error', async (t) => {
  const warnings = t.mock.method(process, 'emitWarning');
  const { open } = await fastify(t, { idle: 50 }, ({ url }, reply) =>
    sleep(Infinity, url === '/stream' && reply.raw.write('a')),
  );
  const session = open();
  assert.deepEqual(await ask(session, '/'), [504, 'Gateway Timeout', 0]);
  assert.deepEqual(await ask(session, '/', 'HEAD'), [504, '', 0]);
  assert.deepEqual(await ask(session, '/stream'), [200, 'a', http2.constants.NGHTTP2_INTERNAL_ERROR]);
  assert.equal(warnings.mock.callCount(), 0);
});

for (const secure of [false, true]) {
  const title = `a shutdown ${secure ? 'over TLS ' : ''}finishes requests, closes idle sessions, and answers the rest with 503`;
  const body = async (t) => {
    const [gate, never] = [new Event(), new Event()];
    const handler = ({ url }, response) =>
      void (url === '/stuck' ? never : gate).wait().then(
        () => response.end('done'),
        () => {},
      );
    const { ca, server: identity } = secure ? certificates() : {};
    const server = secure
      ? http2.createSecureServer({ ...identity, allowHTTP1: true }, handler)
      : http2.createServer(handler);
    const { peer, open } = await connect(t, server, secure ? { ca } : undefined);
    const serving = createTask(() => serveGracefully(server, { shutdownTimeout: 1000 }));
    await sleep(0);
    const [idle, busy] = [open(), open()];
    await once(idle, 'remoteSettings');
    const answers = [ask(busy, '/'), ask(busy, '/stuck')];
    const older = secure && createTask(async () => (await request(peer.url, { tls: { ca } })).text());
    await until(() => gate.waiting === (secure ? 2 : 1) && never.waiting === 1);
    serving.cancel();
    await once(idle, 'close');
    await sleep(250);
    gate.set();
    assert.deepEqual(await Promise.all(answers), [
      [200, 'done', 0],
      [503, 'Service Unavailable', 0],
    ]);
    if (secure) assert.equal(await older, 'done');
    await until(() => serving.cancelled() && peer.sockets.size === 0);
  };
  check(title, body, secure ? needs('openssl') : {});
}
