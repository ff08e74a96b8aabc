// The middleware under a server that speaks in `Request` and `Response`. Hono's `app.request` is such a server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Event, sleep } from 'asyncio-ts';
import { taskMiddleware } from 'asyncio-ts/http';
import { Hono } from 'hono';
import { streamSSE } from 'hono/streaming';
import { real } from '../../support/virtual.js';

/** An app whose route sends an event after each of `pauses`, and sets `ended` however it ends. */
function streaming(options, pauses) {
  const ended = new Event();
  const app = new Hono().use(taskMiddleware(options)).get('/', (context) =>
    streamSSE(context, async (stream) => {
      try {
        for (const pause of pauses) await stream.writeSSE({ data: await sleep(pause, 'tick') });
      } catch {
        // Hono would print the cancellation.
      }
      ended.set();
    }),
  );
  return { app, ended };
}

test(
  'a stream that keeps to its limits arrives whole',
  real(async () => {
    const { app } = streaming({ idle: 60_000, total: 60_000 }, [0, 1]);
    assert.equal(await (await app.request('/')).text(), 'data: tick\n\n'.repeat(2));
  }),
);

for (const limit of ['idle', 'total']) {
  test(
    `a stream that outlasts ${limit} is broken off, and its route is cancelled`,
    real(async () => {
      const { app, ended } = streaming({ deadline: 60_000, [limit]: 500 }, [0, 1e6]);
      await assert.rejects((await app.request('/')).text());
      await ended.wait({ timeout: 30_000 });
    }),
  );
}

test(
  'a route is cancelled when the reader of its stream leaves',
  real(async () => {
    const { app, ended } = streaming({}, [0, 1e6]);
    const reader = (await app.request('/')).body.getReader();
    assert.equal(new TextDecoder().decode((await reader.read()).value), 'data: tick\n\n');
    await reader.cancel();
    await ended.wait({ timeout: 30_000 });
  }),
);

test(
  'a client that leaves before the response has begun gets 499',
  real(async () => {
    const client = new AbortController();
    const app = new Hono().use(taskMiddleware()).get('/', () => sleep(1e6, client.abort()));
    assert.equal((await app.request('/', { signal: client.signal })).status, 499);
  }),
);
