import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CancelledError, createTask, deadline, isCancellation, sleep, TimeoutError, timeout } from 'asyncio-ts';
import { cancellable } from 'asyncio-ts/clients';
import undici7 from 'undici';
import undici6 from 'undici6';
import { nodeServer, until } from '../http/support.js';
import { strictRun } from '../support/virtual.js';

const RETRY = { minTimeout: 150, timeoutFactor: 1, maxRetries: 5 };

for (const [version, undici] of Object.entries({ 6: undici6, 7: undici7 })) {
  const { Agent, Pool, RetryAgent, interceptors } = undici;
  const check = (title, body) =>
    test(`undici ${version}: ${title}`, { timeout: 60_000 }, async (t) => {
      const [seen, open] = [[], new Set()];
      const { url, port } = await nodeServer(t, (request, response) => {
        seen.push(request.url);
        open.add(response.on('close', () => open.delete(response)));
        if (request.url === '/busy') response.writeHead(503).end();
        if (request.url === '/moved') response.writeHead(302, { location: '/slow' }).end();
        if (request.url === '/quick') response.end('fine');
        if (request.url === '/half') response.write('half');
      });
      const own = (dispatcher) => t.after(() => dispatcher.destroy()) ?? cancellable(dispatcher);
      await strictRun(() => body({ url, port, seen, open, own }));
    });
  async function cancelWhen(condition, work) {
    const task = createTask(work);
    await until(condition);
    task.cancel();
    await assert.rejects(async () => await task, isCancellation);
  }

  check('a request is aborted while it waits and while its body is read', async ({ url, seen, open, own }) => {
    const dispatcher = own(new Agent());
    const viaRequest = async (path) => (await undici.request(url + path, { dispatcher })).body.text();
    const viaFetch = async (path) => (await undici.fetch(url + path, { dispatcher })).text();
    for (const read of [viaRequest, viaFetch]) {
      assert.equal(await read('/quick'), 'fine');
      for (const path of ['/slow', '/half'])
        await cancelWhen(
          () => seen.at(-1) === path,
          () => read(path),
        );
      await until(() => open.size === 0);
    }
    await assert.rejects(
      timeout(20, () => viaRequest('/slow')),
      TimeoutError,
    );
    await assert.rejects(
      deadline(20, () => viaRequest('/slow?token=1')),
      { message: /waiting for GET http:\S+\/slow$/ },
    );
  });

  for (const [name, make] of Object.entries({
    RetryAgent: (own) => own(new RetryAgent(new Agent(), RETRY)),
    'the retry interceptor': (own) => own(new Agent()).compose(interceptors.retry(RETRY)),
  })) {
    check(`${name} sends nothing after a cancellation`, async ({ url, seen, open, own }) => {
      const dispatcher = make(own);
      const task = createTask(() => dispatcher.request({ origin: url, path: '/busy', method: 'PUT', body: 'x' }));
      await until(() => seen.length > 1 && open.size === 0);
      await sleep(20);
      task.cancel();
      await assert.rejects(async () => await task, CancelledError);
      const sent = seen.length;
      await sleep(400);
      assert.equal(seen.length, sent);
    });
  }

  check('a request is aborted behind the redirect and dns interceptors', async ({ port, seen, open, own }) => {
    const lookup = (_, __, done) => setImmediate(done, null, [{ address: '127.0.0.1', family: 4, ttl: 1000 }]);
    const dispatcher = own(
      new Agent().compose(interceptors.dns({ lookup }), interceptors.redirect({ maxRedirections: 2 })),
    );
    await cancelWhen(
      () => seen.includes('/slow'),
      () => undici.request(`http://localhost:${port}/moved`, { dispatcher }),
    );
    await until(() => open.size === 0);
  });

  check('in a full pool, only the cancelled request is withdrawn', async ({ url, seen, open, own }) => {
    const pool = own(new Pool(url, { connections: 1 }));
    const read = async (path) => (await pool.request({ path, method: 'GET' })).body.text();
    const [first, leaver, last] = ['/slow', '/leaver', '/quick'].map((path) => createTask(() => read(path)));
    await until(() => open.size === 1);
    leaver.cancel();
    await until(() => leaver.cancelled());
    [...open][0].end('done');
    assert.deepEqual([await first, await last, seen], ['done', 'fine', ['/slow', '/quick']]);
  });
}
