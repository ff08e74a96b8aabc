// What the library tells a service's metrics, traces and logs.
import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import {
  consume,
  createTask,
  deadline,
  formatTaskTree,
  getRunningLoop,
  interruptible,
  Queue,
  retry,
  run,
  sleep,
  timeout,
  wait,
} from 'asyncio-ts';
import { taskMiddleware } from 'asyncio-ts/http';
import express from 'express';
import { pino } from 'pino';
import { gate, settle } from '../support/outcomes.js';
import { afterPolls, until } from '../support/until.js';
import { startUpstream } from '../support/upstream.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

function record(t, ...names) {
  const events = [];
  for (const name of names) {
    const listener = (message) => events.push([name, ...Object.values(message).map(String)].join(' '));
    subscribe(`asyncio-ts:${name}`, listener);
    t.after(() => unsubscribe(`asyncio-ts:${name}`, listener));
  }
  return events;
}

async function listen(t, handler) {
  const server = http.createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test('time limits, work that is left behind and retries are published', async (t) => {
  const events = record(t, 'timeout', 'left-behind:start', 'left-behind:end', 'retry');
  const { promise, resolve } = gate();
  await timeout(1, () => new Queue().get()).catch(() => {});
  await deadline(2, () => promise).catch(() => {});
  resolve();
  await retry((attempt) => assert.ok(attempt > 1, 'down'), { delay: 3, jitter: false });
  assert.deepEqual(events.map((event) => event.replace(/Assertion.*: /, '')).sort(), [
    'left-behind:end deadline(2)',
    'left-behind:start deadline(2)',
    'retry down 1 3',
    'timeout deadline(2) 2 a foreign promise',
    'timeout timeout(1) 1 Queue.get',
  ]);
});

test('a request that is spared, then hung up, then refused is published each time', async (t) => {
  const events = record(t, 'request:spared', 'request:hung-up', 'request:refused');
  const { url, seen } = await startUpstream(t);
  const shared = gate();
  const fn = async () => {
    const request = fetch(`${url}/slow?secret`);
    shared.resolve({ request });
    await request.catch(() => fetch(`${url}/slow?secret`));
  };
  const first = createTask(() => interruptible(fn));
  const second = createTask(() => interruptible(async () => (await shared.promise).request));
  await until(() => seen.length);
  for (const task of [first, second]) await wait([task.cancel() && task]);
  await until(() => events.length === 3);
  assert.deepEqual(
    events,
    ['spared', 'hung-up', 'refused'].map((name) => `request:${name} GET ${url}/slow`),
  );
});

test("the task tree names another library's request, and the reading of its body", async (t) => {
  const { url } = await startUpstream(t);
  const tasks = ['slow', 'stream'].map((path) =>
    createTask(() => interruptible(async () => (await fetch(`${url}/${path}?secret`)).text())),
  );
  await until(() => formatTaskTree().includes(`waits for the body of GET ${url}/stream in`));
  assert.ok(formatTaskTree().includes(`waits for GET ${url}/slow in`));
  await wait(tasks.filter((task) => task.cancel()));
});

test('a queue counts those who wait', () =>
  run(async () => {
    const [empty, full] = [new Queue(), new Queue(1)];
    for (const fn of [() => empty.get(), () => empty.get(), () => full.put(1), () => full.put(2)]) createTask(fn);
    await settle();
    assert.deepEqual([empty.waitingToGet, empty.waitingToPut, full.waitingToGet, full.waitingToPut], [2, 0, 0, 1]);
  }));

test("a getter and a handler of consume keep their own span, and pino logs a late error with its caller's", () =>
  run(async () => {
    const tracer = new BasicTracerProvider().getTracer('test');
    const active = () => trace.getActiveSpan()?.name;
    const [queue, seen, lines] = [new Queue(), [], []];
    const log = pino({ mixin: () => ({ span: active() }) }, { write: (line) => lines.push(JSON.parse(line)) });
    getRunningLoop().setExceptionHandler((_, { exception }) => log.error(exception));
    const getter = tracer.startActiveSpan('getter', () => createTask(() => queue.get().then(active)));
    const worker = tracer.startActiveSpan('worker', () => createTask(() => consume(queue, () => seen.push(active()))));
    await settle();
    tracer.startActiveSpan('putter', () => [1, 2].map((item) => queue.putNowait(item)));
    queue.shutdown();
    await worker;
    await tracer
      .startActiveSpan('late', () => deadline(1, () => sleep(99).finally(() => JSON.parse('{'))))
      .catch(() => {});
    assert.deepEqual(
      [await getter, seen, lines.map(({ span, err }) => [span, err.type])],
      ['getter', ['worker'], [['late', 'SyntaxError']]],
    );
  }));

test('under load, with half of all requests timing out, every span is exported', async (t) => {
  const exported = [];
  const collector = await listen(t, async (request, response) => {
    const { resourceSpans } = await json(request);
    exported.push(...resourceSpans[0].scopeSpans[0].spans);
    setTimeout(() => response.end('{}'), 20);
  });
  const exporter = new OTLPTraceExporter({ url: `${collector}/v1/traces` });
  let started = 0;
  const counter = { onStart: () => started++, onEnd() {}, forceFlush() {}, shutdown() {} };
  const provider = new BasicTracerProvider({
    spanProcessors: [counter, new BatchSpanProcessor(exporter, { maxExportBatchSize: 16 })],
  });
  const traced = (name, fn) =>
    provider.getTracer('test').startActiveSpan(name, (span) => fn().finally(() => span.end()));
  const upstream = await startUpstream(t);
  const app = express().use(taskMiddleware());
  app.get('/:path', ({ params: { path } }, response) => {
    const work = () =>
      traced('lookup', () => sleep(1)).then(() => traced('call', () => fetch(`${upstream.url}/${path}`)));
    traced('route', () => deadline(path === 'slow' ? 40 : 1e6, work)).then(
      () => response.end('ok'),
      (error) => response.end(error.name),
    );
  });
  const url = await listen(t, app);
  const client = async () => {
    for (let call = 0; call < 10; call++) {
      assert.equal(
        await (await fetch(`${url}/${call % 2 ? 'slow' : 'fast'}`)).text(),
        call % 2 ? 'TimeoutError' : 'ok',
      );
    }
  };
  await Promise.all(Array.from({ length: 20 }, client));
  await until(() => upstream.open().length === 0).then(afterPolls);
  await provider.shutdown();
  await until(() => exported.length === started);
  assert.equal(exported.filter(({ name }) => name === 'route').length, 200);
});
