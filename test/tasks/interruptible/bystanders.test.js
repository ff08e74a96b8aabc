// One caller's cancellation must not fail the callers who share a package's queue, cache or batch with it.
// Each case runs twice: with the library, and as a control with a bare Promise.race in its place.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import async from 'async';
import * as aio from 'asyncio-ts';
import { taskMiddleware } from 'asyncio-ts/http';
import axios from 'axios';
import express from 'express';
import fastq from 'fastq';
import { createRemoteJWKSet, exportJWK, generateKeyPair, jwtVerify, SignJWT } from 'jose';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import PQueue from 'p-queue';
import undici from 'undici';
import { gate } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { afterPolls, until } from '../../support/until.js';
import { startUpstream } from '../../support/upstream.js';

const { createTask, deadline, interruptible, sleep, wait } = aio;
const read = async (url) => (await fetch(url)).text();
const cached = (fn, promise) => () => (promise ??= fn());
const never = () => new Promise(() => {});

/** Each starts a caller, and gives the function that makes it give up. */
const CALLERS = {
  'with the library'(fn, options) {
    const task = createTask(() => interruptible(fn, options));
    return () => task.cancel() && wait([task]);
  },
  'in the control'(fn) {
    const left = gate();
    const ended = Promise.race([fn(), left.promise]);
    return () => left.resolve() ?? ended;
  },
};
const start = CALLERS['with the library'];

/** Each gives a function that runs jobs one at a time. */
const LIMITERS = {
  'p-queue'() {
    const queue = new PQueue({ concurrency: 1 });
    return (job) => queue.add(job);
  },
  'p-limit': () => pLimit(1),
  fastq: () => fastq.promise((job) => job(), 1).push,
  'async.queue': () => async.queue(async (job) => job(), 1).pushAsync,
};

async function listen(t, handler) {
  const server = http.createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

for (const [how, begin] of Object.entries(CALLERS)) {
  describe(`the others are served ${how}`, () => {
    for (const [name, makeLimiter] of Object.entries(LIMITERS)) {
      for (const [client, get] of Object.entries({
        fetch: read,
        axios: (url) => axios.get(url, { proxy: false }).then(({ data }) => data),
      })) {
        for (const sameUrl of [false, true]) {
          test(`behind a cancelled ${client} in ${name}, with ${sameUrl ? 'the same' : 'another'} URL`, async (t) => {
            const responses = [];
            const url = await listen(t, (_, response) => responses.push(response) > 1 && response.end('ok'));
            const limit = makeLimiter();
            const leave = begin(() => limit(() => get(`${url}/first`)));
            await until(() => responses.length);
            const others = Array.from({ length: 20 }, () => limit(() => get(`${url}/${sameUrl ? 'first' : 'other'}`)));
            await leave();
            responses[0].end();
            assert.deepEqual(await Promise.all(others), Array(20).fill('ok'));
          });
        }
      }
    }

    /** Each gives a function that all callers use, and that makes one request for them all. */
    const SHARED = {
      'a token refresh in two steps'(url, get = read) {
        let token;
        return () => (token ??= get(`${url}/shared`).then(async (text) => (await get(`${url}/fast`)) && text));
      },
      "a token refresh with the library's fetch": (url) =>
        SHARED['a token refresh in two steps'](url, async (to) => (await aio.fetch(to)).text()),
      'lru-cache'(url) {
        const cache = new LRUCache({ max: 1, fetchMethod: () => read(`${url}/shared`) });
        return () => cache.fetch('key');
      },
      'a response that each caller clones'(url) {
        const respond = cached(() => fetch(`${url}/shared`));
        return async () => (await respond()).clone().text();
      },
    };
    for (const [name, share] of Object.entries(SHARED)) {
      for (const [where, join] of Object.entries({
        'no scope': (fn) => fn(),
        'a deadline': (fn) => deadline(1e6, fn),
      })) {
        test(`who share ${name}, from ${where}`, async (t) => {
          const upstream = await startUpstream(t);
          const load = share(upstream.url);
          const leave = begin(load);
          await until(() => upstream.seen.length);
          const other = join(async () => await load());
          await afterPolls();
          await leave();
          await afterPolls();
          upstream.answer('/shared');
          assert.equal(await other, '/shared');
        });
      }
    }

    test('who are still reading the body of a shared response', async (t) => {
      const upstream = await startUpstream(t);
      const respond = cached(() => fetch(`${upstream.url}/stream`));
      const load = async () => (await respond()).clone().text();
      const leave = begin(load);
      await until(() => upstream.seen.length);
      const other = load();
      await respond();
      await afterPolls();
      await leave();
      await afterPolls();
      upstream.answer('/stream');
      assert.equal(await other, 'first/stream');
    });

    test("who share jose's keys", async (t) => {
      const { publicKey, privateKey } = await generateKeyPair('ES256');
      const token = await new SignJWT({ user: 'ann' }).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
      const asked = gate();
      const keys = createRemoteJWKSet(new URL(await listen(t, (_, response) => asked.resolve(response))), {
        timeoutDuration: 60_000,
      });
      const leave = begin(() => jwtVerify(token, keys));
      const response = await asked.promise;
      const other = jwtVerify(token, keys);
      await afterPolls();
      await leave();
      response.end(JSON.stringify({ keys: [await exportJWK(publicKey)] }));
      assert.equal((await other).payload.user, 'ann');
    });

    for (const when of ['before', 'after']) {
      test(`whose spans are in a batch that was filled ${when} the cancellation`, async (t) => {
        let exported = 0;
        const left = gate();
        const url = await listen(t, async (request, response) => {
          await left.promise;
          const body = JSON.parse(Buffer.concat(await request.toArray().catch(() => ['{}'].map(Buffer.from))));
          exported += body.resourceSpans?.[0].scopeSpans[0].spans.length ?? 0;
          response.end('{}');
        });
        const processor = new BatchSpanProcessor(new OTLPTraceExporter({ url: `${url}/v1/traces` }));
        const provider = new BasicTracerProvider({ spanProcessors: [processor] });
        const span = () => provider.getTracer('app').startSpan('request').end();
        for (let count = 0; count < 511; count++) span();
        const slow = gate();
        const leave = begin(() => (when === 'before' ? (span() ?? never()) : slow.promise.finally(span).then(never)));
        await afterPolls();
        await leave();
        await afterPolls();
        slow.resolve();
        await afterPolls();
        left.resolve();
        await until(() => exported === 512);
        await provider.shutdown();
      });
    }

    for (const [name, later] of Object.entries({
      'a socket': async (t) => {
        const echo = net.createServer((socket) => socket.on('error', () => {}).pipe(socket));
        await once(echo.listen(0, '127.0.0.1'), 'listening');
        return (callback) => {
          const socket = net.connect(echo.address().port, '127.0.0.1').once('data', callback);
          t.after(() => socket.destroy() && echo.close());
          socket.write('?');
        };
      },
      'an interval': () => (callback) => {
        const timer = setInterval(() => clearInterval(timer) ?? callback(), 1);
      },
      'an unreferenced timer': () => (callback) => setTimeout(callback, 1).unref(),
    })) {
      test(`whose request begins in the callback of ${name} that the cancelled caller made`, async (t) => {
        const upstream = await startUpstream(t);
        const schedule = await later(t);
        const answer = gate();
        const leave = begin(
          () =>
            (schedule(() => read(`${upstream.url}/theirs`).then(answer.resolve, answer.reject)) && never()) || never(),
        );
        await until(() => upstream.seen.length);
        await leave();
        await afterPolls();
        upstream.answer('/theirs');
        assert.equal(await answer.promise, '/theirs');
      });
    }

    test('whose request is pipelined behind the cancelled one', async (t) => {
      const upstream = await startUpstream(t);
      const client = new undici.Client(upstream.url, { pipelining: 2 });
      t.after(() => client.destroy());
      const get = async (path) => (await client.request({ method: 'GET', path, blocking: false })).body.text();
      const leave = begin(() => get('/first'));
      await until(() => upstream.seen.length);
      const other = get('/second');
      await until(() => upstream.seen.length === 2);
      await leave();
      upstream.answer('/first');
      upstream.answer('/second');
      assert.deepEqual([await other, upstream.seen], ['/second', ['/first', '/second']]);
    });
  });
}

describe('a request that was spared', () => {
  for (const through of [1, 2]) {
    test(`hangs up when the last who await it have left, through ${through} shared promises`, async (t) => {
      const upstream = await startUpstream(t);
      let inner;
      let outer;
      const load = () => (inner ??= read(`${upstream.url}/shared`));
      const loadMore = () => (outer ??= load().then(String));
      const first = start(load);
      await until(() => upstream.seen.length);
      const others = [start(through === 1 ? load : loadMore), start(through === 1 ? load : loadMore)];
      await afterPolls();
      await first();
      await others[0]();
      await delay(50);
      assert.deepEqual(upstream.open(), ['/shared']);
      await others[1]();
      await until(() => upstream.open().length === 0);
    });
  }

  test("hangs up the caller's other requests once the shared one has its answer", async (t) => {
    const upstream = await startUpstream(t);
    const load = cached(() => read(`${upstream.url}/shared`));
    const leave = start(() => Promise.all([load(), read(`${upstream.url}/own`)]));
    await until(() => upstream.seen.length === 2);
    const other = load().then(String);
    await leave();
    upstream.answer('/shared');
    assert.equal(await other, '/shared');
    await until(() => upstream.open().length === 0);
  });
});

describe('the option hangUp', () => {
  test('is inherited, and leaves running the requests that it does not pick', async (t) => {
    const upstream = await startUpstream(t);
    const both = () => Promise.all([read(`${upstream.url}/a`), fetch(`${upstream.url}/b`, { method: 'POST' })]);
    const leave = start(() => aio.gather([() => deadline(1e6, both)]), { hangUp: ({ method }) => method === 'GET' });
    await until(() => upstream.seen.length === 2);
    await leave();
    await until(() => upstream.open().length === 1);
    assert.deepEqual(upstream.open(), ['/b']);
  });

  test("protects the callers of undici's deduplicate, whom nothing else can see", async (t) => {
    const upstream = await startUpstream(t);
    const dispatcher = new undici.Agent().compose(undici.interceptors.deduplicate());
    const get = async () => (await undici.request(`${upstream.url}/shared`, { dispatcher })).body.text();
    const leave = start(get, { hangUp: false });
    await until(() => upstream.seen.length);
    const other = get();
    await leave();
    upstream.answer('/shared');
    assert.deepEqual([await other, upstream.seen], ['/shared', ['/shared']]);
  });

  test('names the remedy for a bad value', () =>
    assert.rejects(deadline(1, never, { hangUp: 'no' }), /Pass false, or a function/));
});

for (const [name, job] of Object.entries({
  'the global fetch': read,
  "the library's fetch": async (url) => (await aio.fetch(url)).text(),
})) {
  test(`under the middleware, a client that leaves fails at most two others on a queue whose jobs use ${name}`, async (t) => {
    const upstream = await startUpstream(t);
    const queue = new PQueue({ concurrency: 1 });
    const app = express().use(taskMiddleware());
    app.get('/:path', (request, response) =>
      queue
        .add(() => job(`${upstream.url}/${request.params.path}`))
        .then(
          (text) => response.end(text),
          () => response.end('failed'),
        ),
    );
    const url = await listen(t, app);
    const leaver = http.get(`${url}/slow`).on('error', () => {});
    await until(() => upstream.seen.length);
    const others = Array.from({ length: 20 }, () => read(`${url}/fast`));
    await until(() => queue.size === 20);
    leaver.destroy();
    const failed = (await Promise.all(others)).filter((text) => text !== 'fast');
    assert.ok(failed.length <= (job === read ? 0 : 2), `${failed.length} failed`);
  });
}

for (const limit of ['deadline', 'timeout']) {
  test(`a ${limit} that comes out of another caller's scope ends the leak, and warns once`, async () => {
    const { stdout, stderr } = await runProgram(`
      import PQueue from 'p-queue';
      import { ${limit} as limit, sleep } from 'asyncio-ts';
      const queue = new PQueue({ concurrency: 1 });
      const call = (ms, length) => limit(ms, () => queue.add(() => sleep(length, 'ok'))).catch((error) => error.name);
      const [, ...others] = await Promise.all([call(20, 1e6), ...Array.from({ length: 20 }, () => call(1e6, 1))]);
      console.log(others.filter((result) => result !== 'ok').length);`);
    assert.ok(Number(stdout) <= 2, stdout);
    assert.equal(stderr.match(/ASYNCIO_LEAKED_CANCELLATION.*detached/g).length, 1);
  });
}

test('a bystander that catches the failure of a shared operation still causes the warning', async () => {
  const { stdout, stderr } = await runProgram(`
    import { deadline, sleep } from 'asyncio-ts';
    let cached;
    const read = async () => await (cached ??= sleep(1e6));
    deadline(20, read).catch(() => {});
    console.log(await deadline(1e6, () => read().catch(() => 'caught')));`);
  assert.equal(stdout, 'caught\n');
  assert.match(stderr, /ASYNCIO_LEAKED_CANCELLATION/);
});

test('a task that asks a cache in the instant of a hang-up is not given the failed request', async (t) => {
  const { url, seen, answer } = await startUpstream(t);
  let pending;
  const load = () => (pending ??= read(`${url}/slow`).finally(() => (pending = undefined)));
  const first = createTask(() => interruptible(load));
  await until(() => seen.length);
  createTask(() => first.cancel());
  const second = createTask(load);
  await until(() => seen.length === 2 || second.done());
  answer('/slow');
  assert.equal(await second, '/slow');
});

test('under random cancellation, no caller that was not cancelled fails', async (t) => {
  let seed = 1;
  const random = (below) => {
    seed = (seed * 48271) % 2147483647;
    return seed % below;
  };
  const url = await listen(t, (request, response) =>
    setTimeout(() => response.end('ok'), Number(request.url.split('/')[1])),
  );
  for (let round = 0; round < (process.env.LONG ? 200 : 12); round++) {
    const limiters = Object.values(LIMITERS).map((make) => make());
    const memo = new Map();
    const exports = [];
    let flush;
    let running = 0;
    const record = () => {
      flush ??= setTimeout(() => {
        flush = undefined;
        exports.push(read(`${url}/3/export`));
      }, 2).unref();
    };
    const memoised = (key) => {
      if (!memo.has(key))
        memo.set(
          key,
          read(`${url}/${key}/memo`).finally(() => memo.delete(key)),
        );
      return memo.get(key);
    };
    const callers = Array.from({ length: 16 }, (_, index) => {
      const [kind, ms, pause, lifetime] = [random(6), random(8), random(10), random(2) ? random(15) : 1e6];
      const use = kind < 4 ? () => limiters[kind](() => read(`${url}/${ms}/${index}`)) : () => memoised(ms % 3);
      const work = async () => {
        record();
        running++;
        return await use().finally(() => {
          running--;
          record();
        });
      };
      const call = () => (lifetime === 1e6 && index % 2 ? work() : deadline(lifetime, work));
      return sleep(pause)
        .then(call)
        .catch((error) => (lifetime === 1e6 ? error : 'ok'));
    });
    assert.deepEqual(await Promise.all(callers), Array(16).fill('ok'), `round ${round}`);
    // A function that its deadline has left behind may still be in a limiter's queue.
    await until(() => running === 0 && flush === undefined);
    assert.deepEqual(new Set(await Promise.all(exports)), new Set(['ok']));
  }
});
