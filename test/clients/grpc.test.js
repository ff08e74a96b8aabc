import assert from 'node:assert/strict';
import { test } from 'node:test';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import {
  CancelledError,
  createTask,
  currentTask,
  deadline,
  formatTaskTree,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { cancellable } from 'asyncio-ts/clients';
import { until } from '../support/until.js';
import { strictRun } from '../support/virtual.js';

const [encode, decode] = [(value) => Buffer.from(JSON.stringify(value)), (bytes) => JSON.parse(bytes)];
const method = (name, requestStream, responseStream) => ({
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: encode,
  responseSerialize: encode,
  requestDeserialize: decode,
  responseDeserialize: decode,
});
const SERVICE = {
  unary: method('unary', false, false),
  download: method('download', false, true),
  upload: method('upload', true, false),
  chat: method('chat', true, true),
};

/** The server answers "quick" and "missing" at once. It holds every other call, and keeps all of them in `calls`. */
const check = (title, body) =>
  test(title, { timeout: 60_000 }, async (t) => {
    const [server, calls] = [new grpc.Server(), []];
    server.addService(SERVICE, {
      unary(call, answer) {
        calls.push(call);
        if (call.request === 'quick') answer(null, { tenant: call.metadata.get('tenant') });
        if (call.request === 'missing') answer({ code: grpc.status.NOT_FOUND });
      },
      download: (call) => calls.push(call) && call.write('first') && call.request === 'quick' && call.end(),
      upload: (call) => calls.push(call),
      chat: (call) => calls.push(call),
    });
    const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', grpc.ServerCredentials.createInsecure());
    const Client = grpc.makeClientConstructor(SERVICE, 'Echo');
    const client = cancellable(
      new Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 }),
    );
    t.after(() => client.close() ?? server.forceShutdown());
    assert.ok(client instanceof Client);
    await strictRun(() => body(client, calls, promisify(client.unary)));
  });

check('answers, errors, metadata and streams are those of the client', async (client, _, unary) => {
  const metadata = new grpc.Metadata();
  metadata.set('tenant', 'a');
  assert.deepEqual(await timeout(30_000, () => unary('quick', metadata)), { tenant: ['a'] });
  await assert.rejects(unary('missing'), { code: grpc.status.NOT_FOUND });
  assert.deepEqual(await client.download('quick').toArray(), ['first']);
});

for (const [name, start] of Object.entries({
  unary: (client) => promisify(client.unary)('secret'),
  download: (client) => client.download('secret').toArray(),
  upload: (client) => new Promise((_, reject) => client.upload(reject).write('secret')),
  chat: (client) => client.chat().end('secret').toArray(),
})) {
  check(`a cancelled ${name} call is cancelled on the server`, async (client, calls) => {
    const task = createTask(() => start(client));
    await until(() => calls.length === 1);
    assert.match(formatTaskTree(), new RegExp(`the gRPC call /test.Echo/${name}`));
    task.cancel();
    await until(() => calls[0].cancelled && task.cancelled());
  });
}

check('a caller that is already cancelled sends nothing', async (_, calls, unary) => {
  await unary('quick');
  const late = createTask(() => currentTask().cancel() && unary('late'));
  await assert.rejects(async () => await late, CancelledError);
  await unary('quick');
  assert.deepEqual(
    calls.map(({ request }) => request),
    ['quick', 'quick'],
  );
});

check(
  'a reader that leaves a stream cancels it, and a stream that nobody reads raises no error',
  async (client, calls) => {
    for await (const _ of client.download('slow')) break;
    await until(() => calls[0].cancelled);
    await assert.rejects(
      timeout(20, () => sleep(Infinity, void client.download('slow'))),
      TimeoutError,
    );
  },
);

check('a deadline names the call', async (_, __, unary) => {
  await assert.rejects(
    deadline(30, () => unary('secret')),
    { name: 'TimeoutError', message: /waiting for the gRPC call \/test.Echo\/unary$/ },
  );
});

check('a call carries the time that is left, unless its own deadline is sooner', async (_, calls, unary) => {
  await unary('quick');
  await deadline(50_000, () => timeout(600_000, () => unary('quick')));
  await deadline(50_000, () => unary('quick', { deadline: Date.now() + 20_000 }));
  const [none, ours, own] = calls.map((call) => call.getDeadline() - Date.now());
  assert.ok(none === Infinity && ours > 35_000 && ours < 51_000 && own < 21_000, `${[none, ours, own]}`);
  await assert.rejects(
    timeout(30, () => unary('slow')),
    TimeoutError,
  );
});
