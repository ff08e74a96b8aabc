import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { allTasks, createTask, currentTask, Event, formatTaskTree, run, sleep, timeout } from 'asyncio-ts';
import { request } from 'asyncio-ts/http';
import { VirtualClock } from 'asyncio-ts/testing';
import { alsoSimulated } from '../../support/networks.js';
import { runProgram } from '../../support/program.js';
import { check, hang, mirror, nodeServer, rawServer, until } from '../support.js';

alsoSimulated();

const unfinished = (_, response) => response.write('one\n');

/** Runs `fn` in a timeout that expires once `ready` holds, and checks that the server is left with no connection. */
async function timesOut(peer, ready, fn) {
  const attempt = timeout(null, (scope) => {
    until(ready).then(() => scope.reschedule(0));
    return fn();
  });
  await assert.rejects(attempt, { name: 'TimeoutError' });
  assert.equal(allTasks().size, 1);
  await until(() => peer.sockets.size === 0);
}

check('a request that is cancelled before it starts makes no connection', async (t) => {
  const peer = await nodeServer(t, mirror);
  const task = createTask(() => {
    currentTask().cancel();
    return request(peer.url);
  });
  await assert.rejects(async () => task, { name: 'CancelledError' });
  await request(peer.url);
  assert.equal(peer.accepted, 1);
});

check('a request that is cancelled while it connects leaves nothing in the pool', async (t) => {
  const peer = await nodeServer(t, mirror);
  const task = createTask(() => request(peer.url));
  await sleep(0);
  task.cancel();
  await assert.rejects(async () => task, { name: 'CancelledError' });
  await request(peer.url, { headers: { connection: 'close' } });
  await until(() => peer.sockets.size === 0);
});

for (const scheme of ['http', 'https']) {
  check(`a timeout frees the socket of an ${scheme} server that never answers`, async (t) => {
    let heard = false;
    const peer = await rawServer(t, () => (heard = true));
    await timesOut(
      peer,
      () => heard,
      () => request(`${scheme}://127.0.0.1:${peer.port}`),
    );
  });
}

for (const [stage, next] of Object.entries({
  'text()': (response) => response.text(),
  'a read of the body': (response) => response.body.read(),
  'a wait for something else': () => sleep(Infinity),
})) {
  check(`a timeout around a request frees the socket during ${stage}`, async (t) => {
    const peer = await nodeServer(t, unfinished);
    let response;
    const use = async () => {
      response = await timeout(60_000, () => request(peer.url));
      await next(response);
    };
    await timesOut(peer, () => response, use);
    await assert.rejects(response.text(), /was closed/);
  });
}

check('a timeout around text() alone frees the socket', async (t) => {
  const peer = await nodeServer(t, unfinished);
  const response = await request(peer.url);
  await assert.rejects(
    timeout(5, () => response.text()),
    { name: 'TimeoutError' },
  );
  await until(() => peer.sockets.size === 0);
});

check('a timeout around one read loses nothing, in a response that has outlived its task', async (t) => {
  let finish;
  const { url } = await nodeServer(t, (_, response) => {
    response.write('half');
    finish = () => response.end(' a line\n');
  });
  const { body } = await createTask(() => request(url));
  await assert.rejects(
    timeout(5, () => body.readline()),
    { name: 'TimeoutError' },
  );
  finish();
  assert.equal(`${await body.readline()}`, 'half a line\n');
});

check('a cancellation at any moment around the response frees the socket', async (t) => {
  for (let turns = 0; turns < 6; turns++) {
    const answered = new Event();
    const peer = await nodeServer(t, (_, response) => response.write('a', () => answered.set()));
    const task = createTask(async () => (await request(peer.url)).text());
    await answered.wait();
    for (let i = 0; i < turns; i++) await new Promise(setImmediate);
    task.cancel();
    await assert.rejects(async () => task, { name: 'CancelledError' });
    await until(() => peer.sockets.size === 0);
  }
});

check("a timeout during an upload waits for the source's clean-up, even if cancelled again", async (t) => {
  const peer = await nodeServer(t, mirror);
  const log = [];
  const cleaning = new Event();
  async function* source() {
    try {
      yield 'a';
      await hang(log);
    } finally {
      cleaning.set();
      log.push(await sleep(20, 'cleaned'));
    }
  }
  const task = createTask(() => request(peer.url, { body: source() }));
  await until(() => log.length > 0 && peer.sockets.size > 0);
  task.cancel();
  await cleaning.wait();
  task.cancel();
  await assert.rejects(async () => task, { name: 'CancelledError' });
  assert.deepEqual(log, ['started', 'CancelledError', 'cleaned']);
  await until(() => peer.sockets.size === 0);
});

check('a timeout ends an upload whose source is stuck, and closes a stream', async (t) => {
  const peer = await nodeServer(t, mirror);
  let cancelled = false;
  const stream = new Readable({ read() {} });
  async function* stuck() {
    yield await new Promise(() => {});
  }
  for (const body of [stuck(), stream, new ReadableStream({ cancel: () => (cancelled = true) })]) {
    await timesOut(
      peer,
      () => peer.sockets.size > 0,
      () => request(peer.url, { body }),
    );
  }
  assert.deepEqual([stream.destroyed, cancelled], [true, true]);
});

check("a pooled connection carries neither a task's cancellation nor its stores into another's request", async (t) => {
  const store = new AsyncLocalStorage();
  const log = [];
  const peer = await nodeServer(t, async (incoming, response) => {
    if (incoming.method === 'POST') first.cancel();
    await until(() => incoming.method === 'GET' || first.done());
    mirror(incoming, response);
  });
  const first = store.run('first', createTask, async () => {
    await (await request(peer.url)).text();
    await hang(log);
  });
  await until(() => log.length > 0);
  async function* body() {
    yield await sleep(1, store.getStore());
  }
  const second = store.run('second', createTask, async () => {
    const seen = await (await request(peer.url, { body: body() })).json();
    return [seen.body, store.getStore(), currentTask() === second];
  });
  assert.deepEqual(await second, ['second', 'second', true]);
  assert.equal(peer.accepted, 1);
});

check('closing or disposing of a response frees its socket', async (t) => {
  const peer = await nodeServer(t, unfinished);
  for (const method of ['close', Symbol.dispose, Symbol.asyncDispose]) {
    await (await request(peer.url))[method]();
    await until(() => peer.sockets.size === 0);
  }
});

check('the task tree shows a request, and an open response', async (t) => {
  const { url } = await nodeServer(t, unfinished);
  const task = createTask(async () => (await request(`${url}/a?secret`)).text());
  await sleep(0);
  assert.ok(formatTaskTree().includes(`GET ${url}/a`) && !formatTaskTree().includes('secret'));
  await until(() => formatTaskTree().includes('the rest of an HTTP response'));
  task.cancel();
});

test('the end of run closes idle connections and unread responses', async (t) => {
  const peer = await nodeServer(t, (incoming, response) =>
    incoming.url === '/' ? response.end() : response.write('a'),
  );
  await run(() => Promise.all([request(peer.url), request(`${peer.url}/endless`)]));
  await until(() => peer.sockets.size === 0);
});

test('a virtual clock waits for a response', async (t) => {
  const { url } = await nodeServer(t, (_, response) => setTimeout(() => response.end('late'), 10));
  const main = () => timeout(1, async () => (await request(url)).text());
  assert.equal(await run(main, { clock: new VirtualClock({ patience: 20_000 }) }), 'late');
});

test('a long response that is dropped unread loses its connection when it is collected', async () => {
  const source = `
    import { createServer } from 'node:http';
    import { request } from 'asyncio-ts/http';
    const server = createServer((_, response) => response.on('close', () => process.exit(0)).write(Buffer.alloc(1 << 24)));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    await request(\`http://127.0.0.1:\${server.address().port}\`).then(() => {});
    setInterval(gc, 20);
  `;
  assert.equal((await runProgram(source, { flags: ['--expose-gc'], timeout: 20_000 })).code, 0);
});
