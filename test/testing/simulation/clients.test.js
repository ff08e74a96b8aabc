// fetch, undici, TLS and the packages on top of them, on the simulated network.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { test } from 'node:test';
import * as aio from 'asyncio-ts';
import { request, serve } from 'asyncio-ts/http';
import { simulate } from 'asyncio-ts/testing';
import axios from 'axios';
import Fastify from 'fastify';
import OpenAI from 'openai';
import undici7 from 'undici';
import undici6 from 'undici6';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { startUpstream } from '../../support/upstream.js';
import { failureOf, now, simulated } from './support.js';

const { deadline, retry, sleep } = aio;

/** Starts a host named `api`. It counts its connections, and the requests that are open. */
async function startApi(sim, port = 80, server = http.createServer()) {
  const api = { connections: 0, open: 0 };
  server.on('connection', () => api.connections++);
  server.on('request', async ({ url }, response) => {
    api.open++;
    response.on('close', () => api.open--);
    if (url === '/moved') response.writeHead(302, { location: '/' }).end();
    if (url === '/') response.end('hello');
    if (url === '/stream') {
      for (const part of 'abc') await sleep(60_000, response.write(part));
      response.end();
    }
  });
  await sim.host('api', () => once(server.listen(port), 'listening')).result();
  return api;
}

const FETCHES = {
  'the global fetch': (...args) => fetch(...args),
  "the library's fetch": aio.fetch,
  "undici's fetch": undici7.fetch,
};
for (const [name, get] of Object.entries(FETCHES)) {
  simulated(`${name} follows a redirect, keeps its connection, and streams on virtual time`, async (sim) => {
    const api = await startApi(sim);
    assert.equal(await (await get('http://api/moved')).text(), 'hello');
    await sleep(100);
    const before = api.connections;
    assert.equal(await (await get('http://api/stream')).text(), 'abc');
    assert.deepEqual([api.connections, Math.floor(now() / 1000)], [before, 180]);
    await sleep(60_000);
    await (await get('http://api/')).text();
    assert.equal(api.connections, before + 1);
  });

  simulated(`${name} is aborted by a signal, by a deadline and by its own time limits`, async (sim) => {
    const api = await startApi(sim);
    const timed = async (fn) => {
      const start = now();
      const error = await fn().then(assert.fail, (failure) => failure);
      return [error.cause?.code ?? error.name, Math.round((now() - start) / 1000)];
    };
    assert.deepEqual(await timed(() => get('http://api/hang', { signal: AbortSignal.timeout(5000) })), [
      'TimeoutError',
      5,
    ]);
    assert.deepEqual(await timed(() => deadline(7000, () => get('http://api/hang'))), ['TimeoutError', 7]);
    await sleep(100);
    assert.equal(api.open, 0);
    assert.deepEqual(await timed(() => get('http://api/hang')), ['UND_ERR_HEADERS_TIMEOUT', 300]);
    await sleep(60_000);
    sim.partition('api');
    assert.deepEqual(await timed(() => get('http://api/')), ['UND_ERR_CONNECT_TIMEOUT', 10]);
  });
}

for (const [name, undici] of Object.entries({ 6: undici6, 7: undici7 })) {
  simulated(`an agent of undici ${name} keeps its own limits on virtual time`, async (sim) => {
    await startApi(sim);
    const dispatcher = new undici.Agent({ headersTimeout: 20_000 });
    await assert.rejects(undici.request('http://api/hang', { dispatcher }), { code: 'UND_ERR_HEADERS_TIMEOUT' });
    assert.equal(Math.round(now() / 1000), 20);
  });
}

simulated('each host has connections of its own', async (sim) => {
  const peers = new Set();
  const handler = ({ socket }, response) => peers.add(socket.remoteAddress) && response.end();
  await sim.host('api', () => once(http.createServer(handler).listen(80), 'listening')).result();
  for (const name of ['a', 'b']) await sim.host(name, async () => (await fetch('http://api/')).text()).result();
  assert.equal(peers.size, 2);
});

test('fetch uses the real network before, during and after a simulation', async (t) => {
  const { url } = await startUpstream(t);
  const real = async () => assert.equal(await (await fetch(`${url}/fast`)).text(), 'fast');
  await real();
  await Promise.all([
    simulate(async (sim) => (await startApi(sim)) && fetch('http://api/'), { runs: 30 }),
    real().then(real),
  ]);
  await real();
});

const SECURE_CLIENTS = {
  fetch: async (url) => (await fetch(url)).text(),
  axios: async (url) => (await axios.get(url, { proxy: false })).data,
  request: async (url) => (await request(url)).text(),
};
for (const [name, get] of Object.entries(SECURE_CLIENTS)) {
  simulated(`${name} reaches a plain server by https:`, async (sim) => {
    await startApi(sim, 443);
    assert.deepEqual([await get('https://api/'), await get('https://api/')], ['hello', 'hello']);
  });

  test(`${name} reaches servers that have asked for TLS`, needs('openssl'), () => {
    const tls = certificates().server;
    return simulate(
      async (sim) => {
        await startApi(sim, 443, https.createServer(tls));
        await sim
          .host('ours', () => serve((_, response) => response.end('ours'), { host: '0.0.0.0', port: 443, tls }))
          .result();
        assert.deepEqual(
          [await get('https://api/'), await get('https://ours/'), await get('http://api:443/')],
          ['hello', 'ours', 'hello'],
        );
      },
      { runs: 3 },
    );
  });
}

simulated('the openai package runs unchanged, with its own retries', async (sim) => {
  const times = [];
  const answer = (_, response) => {
    response.writeHead(times.push(now()) < 3 ? 503 : 200, { 'content-type': 'application/json', 'retry-after': '20' });
    response.end(JSON.stringify({ choices: [{ message: { content: 'hello' } }] }));
  };
  await sim.host('models.test', () => serve(answer, { host: '0.0.0.0', port: 443 })).result();
  const client = new OpenAI({ apiKey: 'none', baseURL: 'https://models.test/v1' });
  const { choices } = await client.chat.completions.create({ model: 'any', messages: [] });
  assert.deepEqual([choices[0].message.content, times.map((time) => Math.floor(time / 1000))], ['hello', [0, 20, 40]]);
});

test('random ids follow the seed, and a formatted date shows virtual time', async () => {
  const draw = async (replay) => {
    let drawn;
    await simulate(
      async () => {
        await sleep(400 * 86_400_000);
        const year = Intl.DateTimeFormat('en', { year: 'numeric' });
        assert.deepEqual([year.format(), year.formatToParts()[0].value], Array(2).fill(`${new Date().getFullYear()}`));
        drawn = [crypto.randomUUID(), randomUUID(), `${crypto.getRandomValues(new Uint32Array(2))}`];
      },
      { replay },
    );
    return drawn;
  };
  const [first, again, other] = [await draw(1), await draw(1), await draw(123_456_789)];
  assert.deepEqual(first, again);
  assert.equal(new Set([...first, ...other, crypto.randomUUID()]).size, 7);
  assert.match(first[0], /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
});

const checkout = (withKey) => async (sim) => {
  const charges = new Set();
  const charge = ({ headers }, response) => charges.add(headers['idempotency-key'] ?? charges.size) && response.end();
  await sim.host('bank', () => once(http.createServer(charge).listen(443), 'listening')).result();
  const app = Fastify().post('/order', async () => {
    const headers = withKey ? { 'idempotency-key': crypto.randomUUID() } : {};
    await retry(() => aio.fetch('https://bank/charge', { method: 'POST', headers }), { attempts: 20, timeout: 100 });
    return 'paid';
  });
  await sim.host('shop', () => app.listen({ host: '0.0.0.0', port: 80 })).result();
  const order = async () => (await fetch('http://shop/order', { method: 'POST' })).text();
  assert.equal(
    await sim.withFaults(order, { hosts: ['bank'], kinds: ['hold', 'reset'], interval: [0, 60], duration: [0, 300] }),
    'paid',
  );
  assert.equal(charges.size, 1, 'charged twice');
};

test('a Fastify app that retries a payment pays twice under some seed, and that run replays exactly', async () => {
  const failure = await failureOf(simulate(checkout(false), { runs: 200 }));
  assert.match(failure.cause.message, /charged twice/);
  const undated = ({ messages }) => messages.map((line) => line.replace(/Date: .*/, ''));
  assert.deepEqual(undated(await failureOf(simulate(checkout(false), { replay: failure.seed }))), undated(failure));
});

test('with an idempotency key it pays once', () => simulate(checkout(true), { runs: process.env.LONG ? 1000 : 50 }));
