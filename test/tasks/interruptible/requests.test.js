import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import {
  createTask,
  deadline,
  detached,
  gather,
  interruptible,
  isCancellation,
  map,
  race,
  shield,
  taskGroup,
  taskTree,
  timeout,
  uncancellable,
} from 'asyncio-ts';
import { serve, taskHandler } from 'asyncio-ts/http';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import nodeFetch from 'node-fetch';
import OpenAI from 'openai';
import superagent from 'superagent';
import undici7 from 'undici';
import undici6 from 'undici6';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { ending, gate } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { until } from '../../support/until.js';
import { startUpstream } from '../../support/upstream.js';

const get = (url, options = {}, client = http) =>
  new Promise((resolve, reject) => client.get(url, options, (response) => resolve(text(response))).on('error', reject));
const read = async (url, options) => (await fetch(url, options)).text();
const viaUndici = async (undici, url, dispatcher = new undici.Agent()) =>
  (await undici.request(url, { dispatcher })).body.text();

/** Those that can retry are set to, with no pause. */
const CLIENTS = {
  fetch: read,
  'undici 6': (url) => viaUndici(undici6, url),
  'undici 7': (url) => viaUndici(undici7, url),
  "undici's RetryAgent": (url) =>
    viaUndici(undici7, url, new undici7.RetryAgent(new undici7.Agent(), { minTimeout: 1 })),
  'node:http': get,
  axios: (url) => axios.get(url, { proxy: false }),
  got: (url) => got(url, { retry: { calculateDelay: ({ computedValue }) => Math.min(computedValue, 1) } }),
  ky: (url) => ky(url, { retry: { delay: () => 1 } }).text(),
  superagent: (url) => superagent.get(url).buffer(true).retry(2),
  'node-fetch': async (url) => (await nodeFetch(url)).text(),
};

/** Cancels an interruptible around `fn` once `ready` holds, and gives the error that `fn` ends with. */
async function interrupt(fn, ready) {
  const outcome = gate();
  const task = createTask(() =>
    interruptible(async () => outcome.resolve(await (async () => fn())().catch((error) => error))),
  );
  await until(ready);
  task.cancel();
  assert.equal(await ending(task), 'cancelled');
  return outcome.promise;
}

for (const [name, client] of Object.entries(CLIENTS)) {
  for (const path of ['/slow', '/stream']) {
    test(`${name} hangs up ${path === '/slow' ? 'before the answer' : 'within the body'}, and does not retry`, async (t) => {
      const upstream = await startUpstream(t);
      const error = await interrupt(
        () => client(upstream.url + path),
        () => upstream.seen.length > 0 && delay(5, true),
      );
      await until(() => upstream.open().length === 0);
      assert.deepEqual(upstream.seen, [path]);
      assert.ok(isCancellation(error), error);
    });
  }
}

test('node:https hangs up', needs('openssl'), async (t) => {
  const upstream = await startUpstream(t, certificates().server);
  const error = await interrupt(
    () => get(`${upstream.url}/slow`, { ca: certificates().ca }, https),
    () => upstream.seen.length,
  );
  await until(() => upstream.open().length === 0);
  assert.equal(error.code, 'ASYNCIO_HUNG_UP');
});

test('a streamed answer of the openai package hangs up', async (t) => {
  const upstream = await startUpstream(t);
  const parts = [];
  await interrupt(
    async () => {
      const client = new OpenAI({ baseURL: upstream.url, apiKey: 'none' });
      for await (const part of await client.chat.completions.create({ model: 'any', messages: [], stream: true }))
        parts.push(part);
    },
    () => parts.length,
  );
  await until(() => upstream.open().length === 0);
  assert.deepEqual(upstream.seen, ['/chat/completions']);
});

test('a fetch that a timer begins hangs up', async (t) => {
  const upstream = await startUpstream(t);
  const later = () => new Promise((resolve) => setTimeout(() => resolve(read(`${upstream.url}/slow`))));
  assert.ok(isCancellation(await interrupt(later, () => upstream.seen.length)));
});

for (const name of ['fetch', 'node:http']) {
  test(`a loop that retries ${name} for ever sends nothing more, and does not spin`, async (t) => {
    const upstream = await startUpstream(t);
    let failures = 0;
    await interrupt(
      async () => {
        while (failures < 5) await CLIENTS[name](`${upstream.url}/slow`).catch(() => failures++);
      },
      () => upstream.seen.length,
    );
    assert.equal(await CLIENTS[name](`${upstream.url}/fast`), 'fast');
    assert.deepEqual([failures, upstream.seen], [5, ['/slow', '/fast']]);
  });

  test(`the TimeoutError names the request of ${name}, without its query or credentials`, async (t) => {
    const { url } = await startUpstream(t);
    const secret = `${name === 'fetch' ? url : url.replace('//', '//user:password@')}/slow?token=secret`;
    await assert.rejects(
      deadline(300, () => CLIENTS[name](secret)),
      { message: `Timed out after 300 ms, waiting for GET ${url}/slow` },
    );
  });
}

describe('it reaches', () => {
  for (const [name, spread] of Object.entries({
    taskGroup: (work) => taskGroup((group) => [group.createTask(work), group.createTask(work)].length),
    gather: (work) => gather([work, work]),
    race: (work) => race([work, work]),
    map: (work) => map([1, 2], work, { concurrency: 2 }).next(),
    'an inner timeout or deadline': (work) => Promise.all([timeout(1e6, work), deadline(1e6, work)]),
  })) {
    test(`the children of ${name}`, async (t) => {
      const upstream = await startUpstream(t);
      const error = await interrupt(
        () => spread(() => read(`${upstream.url}/slow`)),
        () => upstream.seen.length === 2,
      );
      await until(() => upstream.open().length === 0 && taskTree().length === 0);
      assert.ok(error instanceof Error);
    });
  }

  test('a body that an inner deadline has left to be read', async (t) => {
    const upstream = await startUpstream(t);
    let response;
    const fn = async () => {
      response = await deadline(1e6, () => fetch(`${upstream.url}/stream`));
      await response.text();
    };
    assert.ok(isCancellation(await interrupt(fn, () => response)));
  });

  test('the loser of an interruptible race', async (t) => {
    const upstream = await startUpstream(t);
    const winner = () => until(() => upstream.seen.length).then(() => fetch(`${upstream.url}/fast`));
    const response = await race([() => fetch(`${upstream.url}/slow`), winner], { interruptible: true });
    assert.equal(await response.text(), 'fast');
    await until(() => upstream.open().length === 0);
  });

  for (const [name, listen] of Object.entries({
    serve: async (t, handler) => {
      const server = await serve(handler, { host: '127.0.0.1', port: 0, interruptible: true });
      t.after(() => server.abort());
      return server.port;
    },
    taskHandler: async (t, handler) => {
      const server = http.createServer(taskHandler(handler, { interruptible: true }));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      t.after(() => server.close());
      return server.address().port;
    },
  })) {
    test(`the requests of a route of ${name} whose client leaves`, async (t) => {
      const upstream = await startUpstream(t);
      const port = await listen(t, () => read(`${upstream.url}/slow`));
      const client = http.get({ host: '127.0.0.1', port }).on('error', () => {});
      await until(() => upstream.seen.length);
      client.destroy();
      await until(() => upstream.open().length === 0 && taskTree().length === 0);
      assert.deepEqual(upstream.seen, ['/slow']);
    });
  }
});

describe('it does not reach', () => {
  for (const [name, leave] of Object.entries({ createTask, shield, uncancellable, detached })) {
    test(name, async (t) => {
      const upstream = await startUpstream(t);
      const answer = gate();
      const work = () => read(`${upstream.url}/slow`).then(answer.resolve, answer.reject);
      await interrupt(
        () => void leave(work) ?? until(() => false),
        () => upstream.seen.length,
      );
      upstream.answer('/slow');
      assert.equal(await answer.promise, '/slow');
    });
  }

  test('clean-up that begins in uncancellable after the cancellation', async (t) => {
    const upstream = await startUpstream(t);
    const fn = () => read(`${upstream.url}/slow`).catch(() => uncancellable(() => read(`${upstream.url}/fast`)));
    assert.equal(await interrupt(fn, () => upstream.seen.length), 'fast');
  });

  for (const [name, share] of Object.entries({
    'a full Pool of undici 6': (url) =>
      (
        (pool) => (path) =>
          viaUndici(undici6, url + path, pool)
      )(new undici6.Pool(url, { connections: 1 })),
    'a full Pool of undici 7': (url) =>
      (
        (pool) => (path) =>
          viaUndici(undici7, url + path, pool)
      )(new undici7.Pool(url, { connections: 1 })),
    'a full pool under fetch': (url) =>
      (
        (dispatcher) => async (path) =>
          (await undici7.fetch(url + path, { dispatcher })).text()
      )(new undici7.Agent({ connections: 1 })),
    'an Agent with maxSockets': (url) =>
      (
        (agent) => (path) =>
          get(url + path, { agent })
      )(new http.Agent({ maxSockets: 1 })),
    'an Agent with maxSockets and keepAlive': (url) =>
      (
        (agent) => (path) =>
          get(url + path, { agent })
      )(new http.Agent({ maxSockets: 1, keepAlive: true })),
  })) {
    for (const firstEnds of [true, false]) {
      test(`another's request, next in ${name} after one that ${firstEnds ? 'ends' : 'is hung up'}`, async (t) => {
        const upstream = await startUpstream(t);
        const request = share(upstream.url);
        const first = createTask(() => interruptible(() => request('/first').then(() => until(() => false))));
        await until(() => upstream.seen.length);
        const second = request('/second');
        await delay(5);
        if (firstEnds) {
          upstream.answer('/first');
          await until(() => upstream.seen.length === 2);
        }
        first.cancel();
        assert.equal(await ending(first), 'cancelled');
        await until(() => upstream.seen.length === 2);
        upstream.answer('/second');
        assert.equal(await second, '/second');
      });
    }
  }
});

test('requests that nobody awaits or listens to do not end the process', async (t) => {
  const { url } = await startUpstream(t);
  const ended = await runProgram(`
    import http from 'node:http';
    import { deadline } from 'asyncio-ts';
    await deadline(200, async () => {
      http.get('${url}/slow');
      http.get('${url}/stream', (response) => response.resume());
      const [a, b, c] = [fetch('${url}/slow'), fetch('${url}/slow'), fetch('${url}/stream').then((response) => response.text())];
      await a; await b; await c;
    }).catch((error) => console.log(error.name));`);
  assert.deepEqual(ended, { code: 0, signal: null, stdout: 'TimeoutError\n', stderr: '' });
});
