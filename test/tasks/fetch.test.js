import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { describe, test } from 'node:test';
import { createOpenAI } from '@ai-sdk/openai';
import { generateText } from 'ai';
import {
  CancelledError,
  createTask,
  deadline,
  fetch,
  formatTaskTree,
  race,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import OpenAI from 'openai';
import { ifLong, ifSlow } from '../support/long.js';
import { ending } from '../support/outcomes.js';
import { assertRetainsNothing, countObjects } from '../support/retention.js';
import { afterPolls, until } from '../support/until.js';
import { startUpstream } from '../support/upstream.js';
import { strictRun } from '../support/virtual.js';

const check = (name, body) =>
  test(name, async (t) => {
    const upstream = await startUpstream(t);
    await strictRun(() => body(upstream, t));
  });

const USES = {
  'before the answer': (url) => fetch(`${url}/slow`),
  'in text()': async (url) => (await fetch(`${url}/stream`)).text(),
  'in a loop over the body': async (url) => {
    for await (const _ of (await fetch(`${url}/stream`)).body);
  },
  'in a pipe from the body': async (url) => {
    for await (const _ of (await fetch(`${url}/stream`)).body.pipeThrough(new TextDecoderStream()));
  },
  'between the answer and its body': async (url) => sleep(1e6, await fetch(`${url}/stream`)),
};

for (const [name, use] of Object.entries(USES)) {
  describe(`the request is aborted ${name}`, () => {
    const begun = (upstream) => until(() => upstream.seen.length).then(afterPolls);
    check('by task.cancel', async (upstream) => {
      const task = createTask(() => use(upstream.url));
      await begun(upstream);
      task.cancel();
      assert.equal(await ending(task), 'cancelled');
      await until(() => upstream.open().length === 0);
    });

    check('by a lost race', async (upstream) => {
      await race([() => use(upstream.url), () => begun(upstream)]);
      await until(() => upstream.open().length === 0);
    });
  });
}

check('it gives a response like any other', async ({ url }) => {
  const response = await fetch(new Request(`${url}/fast`));
  const clone = response.clone();
  assert.deepEqual([response instanceof Response, response.url, response.bodyUsed], [true, `${url}/fast`, false]);
  const { value } = await clone.body.getReader({ mode: 'byob' }).read(new Uint8Array(9));
  assert.deepEqual(
    [Buffer.from(value).toString(), await new Response(response.body).text(), response.bodyUsed],
    ['fast', 'fast', true],
  );
  await assert.rejects(response.text(), TypeError);
  await assert.rejects(fetch('no url'), TypeError);
});

check("the caller's own signal aborts it, and keeps no listener", async (upstream) => {
  const controller = new AbortController();
  const { signal } = controller;
  await (await fetch(`${upstream.url}/fast`, { signal })).text();
  assert.equal(getEventListeners(signal, 'abort').length, 0);
  const calls = [
    fetch(`${upstream.url}/slow`, { signal }),
    fetch(new Request(`${upstream.url}/slow`, { signal })),
    (await fetch(`${upstream.url}/stream`, { signal })).text(),
  ];
  controller.abort(new Error('mine'));
  for (const { reason } of await Promise.allSettled([...calls, fetch(upstream.url, { signal })]))
    assert.match(String(reason), /mine|AbortError/);
});

check('it calls whatever the global fetch is, even if that is itself', async ({ url }, t) => {
  const mock = t.mock.method(globalThis, 'fetch', async () => ({ ok: 'mocked' }));
  assert.deepEqual(await fetch('/anything'), { ok: 'mocked' });
  mock.mock.restore();
  const original = globalThis.fetch;
  t.after(() => (globalThis.fetch = original));
  globalThis.fetch = fetch;
  assert.equal(await (await fetch(`${url}/fast`)).text(), 'fast');
});

check('a response that another task is reading outlives the task that asked for it', async (upstream) => {
  let reader;
  const asker = createTask(async () => {
    const response = await fetch(`${upstream.url}/stream`);
    reader = createTask(() => response.text());
    await sleep(1e6);
  });
  await until(() => reader !== undefined).then(afterPolls);
  asker.cancel();
  await ending(asker);
  upstream.answer('/stream');
  assert.equal(await reader, 'first/stream');
});

check('clean-up can send a request, and a cancelled caller sends none', async ({ url, seen }) => {
  const fn = () => fetch(`${url}/slow`).finally(async () => (await fetch(`${url}/fast`)).text());
  const task = createTask(fn);
  await until(() => seen.length);
  task.cancel();
  assert.deepEqual([await ending(task), seen], ['cancelled', ['/slow', '/fast']]);
  await assert.rejects(
    timeout(0, () => afterPolls().then(() => fetch(`${url}/late`))),
    TimeoutError,
  );
  assert.equal(seen.length, 2);
});

check('the task tree and a TimeoutError name the request and its body', async ({ url }) => {
  const task = createTask(async () => (await fetch(`${url}/stream?secret`)).text());
  await until(() => formatTaskTree().includes(`waits for the body of GET ${url}/stream (`));
  task.cancel();
  for (const limit of [deadline, timeout]) {
    await assert.rejects(
      limit(20, () => fetch(`${url}/slow?secret`)),
      { message: `Timed out after 20 ms, waiting for GET ${url}/slow` },
    );
  }
});

check('the ai package stops at once, and does not retry', async ({ url, seen }) => {
  const model = createOpenAI({ baseURL: `${url}/slow`, apiKey: 'none', fetch }).chat('any');
  const task = createTask(() => generateText({ model, prompt: 'hello' }));
  await until(() => seen.length);
  task.cancel();
  await assert.rejects(async () => task, CancelledError);
  assert.equal(seen.length, 1);
});

check("openai's own retries send nothing more, and a timeout still throws TimeoutError", async ({ url, seen }) => {
  const client = new OpenAI({ baseURL: `${url}/slow`, apiKey: 'none', fetch, maxRetries: 1 });
  const call = async (scope) => {
    until(() => seen.length).then(() => scope.reschedule(0));
    await client.chat.completions.create({ model: 'any', messages: [] });
  };
  await assert.rejects(timeout(null, call), TimeoutError);
  assert.equal(seen.length, 1);
});

ifSlow(check)('nothing is left of its calls under one task, whether or not the body is read', async (_, t) => {
  const original = globalThis.fetch;
  t.after(() => (globalThis.fetch = original));
  globalThis.fetch = async () => new Response('body');
  const { signal } = new AbortController();
  const work = async () => [await (await fetch('/a', { signal })).text(), await fetch('/b', { signal })].length;
  await assertRetainsNothing(work, () => afterPolls().then(countObjects).then(afterPolls).then(countObjects));
});

check('a Request in the place of the options is obeyed, and a bad signal is a rejection', async (_, t) => {
  t.mock.method(globalThis, 'fetch', async (...args) => {
    const sent = new Request(...args);
    return Response.json([sent.url, sent.method, sent.headers.get('x-id'), await sent.text()]);
  });
  const incoming = new Request('http://127.0.0.1/in', { method: 'POST', body: 'hi', headers: { 'x-id': '7' } });
  const response = await fetch('http://127.0.0.1/out', incoming);
  assert.deepEqual(await response.json(), ['http://127.0.0.1/out', 'POST', '7', 'hi']);
  await assert.rejects(fetch('http://127.0.0.1/', { signal: {} }), TypeError);
});

ifLong(check)('nothing is left after 100,000 calls under one task', async (_, t) => {
  const original = globalThis.fetch;
  t.after(() => (globalThis.fetch = original));
  globalThis.fetch = async () => new Response('body');
  async function countAfter(calls) {
    for (let call = 0; call < calls; call++) await (await fetch('/')).text();
    for (let turn = 0; turn < 3; turn++) await afterPolls().then(countObjects);
    return countObjects();
  }
  const before = await countAfter(1000);
  const growth = (await countAfter(100_000)) - before;
  assert.ok(growth < 1000, `${growth} more objects`);
});
