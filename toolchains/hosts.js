// The packed package on Bun, Deno, workerd and Next.js, all from npm.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { cpSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { build } from 'esbuild';
import { root } from '../scripts/tools.js';
import { until } from '../test/portable/harness.js';
import { freePort } from '../test/support/ports.js';
import { startSlowServer } from '../test/support/slow-server.js';
import { Project } from './project.js';

const project = new Project();
const { attempt, command, folder, write } = project;
const upstream = await startSlowServer();

before(async () => {
  await project.install('toolchains/hosts');
  for (const name of ['test/portable', 'conformance'])
    cpSync(join(root, name), join(folder, name), { recursive: true });
  // These put each program in its place.
  for (const script of ['bun/install.js', 'deno/install.cjs', 'workerd/install.js']) {
    await command(['node', join(folder, 'node_modules', script)], join(folder, 'node_modules', script, '..'));
  }
});
after(() => {
  upstream.stop();
  project.remove();
});

const textOf = async (url, options) => (await fetch(url, { ...options, signal: AbortSignal.timeout(20_000) })).text();

const bundle = (entry, outfile, options) =>
  build({ absWorkingDir: folder, entryPoints: [entry], outfile, bundle: true, format: 'esm', ...options });

/** Bundles the app as Wrangler would, and gives the command that serves it. */
async function workerd(port, date) {
  await bundle('app.js', 'worker.js', { conditions: ['workerd', 'worker', 'browser'], external: ['node:*'] });
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${date}",
          compatibilityFlags = ["nodejs_compat", "enable_request_signal"],
          globalOutbound = "upstream",
        )),
        (name = "upstream", external = (address = "${new URL(upstream.url).host}", http = ())),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
    );`;
  return ['workerd', 'serve', write('config.capnp', config)];
}

const RUNNERS = {
  Bun: ['bun', '--no-install'],
  Deno: ['deno', 'run', '--allow-all', '--cached-only', '--node-modules-dir=manual'],
};
const SERVERS = {
  Bun: (port) => [...RUNNERS.Bun, 'serve.js', port],
  Deno: (port) => [...RUNNERS.Deno, 'serve.js', port],
  'Workers of the oldest date': (port) => workerd(port, '2025-06-16'),
  'Workers of a recent date': (port) => workerd(port, '2026-12-01'),
};

for (const [host, commandFor] of Object.entries(SERVERS)) {
  describe(`a Hono app on ${host}`, { timeout: 120_000 }, () => {
    let [url, server] = [];
    const get = (path, options) => textOf(url + path, options);
    /** workerd takes a connection that is merely closed for one that is half open, so these tests reset theirs. */
    const open = (path) => {
      const socket = connect(new URL(url).port, '127.0.0.1');
      socket.write(`GET ${path} HTTP/1.1\r\nhost: localhost\r\n\r\n`);
      return socket;
    };
    const state = async () => JSON.parse(await get('/state'));
    const hasEnded = (name) => until(async () => (await state()).ended.includes(name));
    const hold = (name) => get(`/hold/${name}?url=${upstream.url}`);

    before(async () => {
      const port = await freePort();
      url = `http://127.0.0.1:${port}`;
      server = await project.serve(await commandFor(String(port)), url);
    });
    after(() => server?.stop());

    test("passes the portable tests, and gives CPython's recorded traces", async (t) => {
      const body = readFileSync(join(root, 'conformance/recorded.txt'));
      const names = JSON.parse(await get('/tests', { method: 'POST', body }));
      assert.ok(names.length > 40);
      for (const [index, name] of names.entries()) {
        await t.test(name, async () =>
          assert.equal(await get(`/tests/${index}?url=${upstream.url}`), JSON.stringify([{ name }])),
        );
      }
    });

    test('says once that a deadline cannot hang up the global fetch', () => {
      assert.equal(server.output.match(/ASYNCIO_NO_HANG_UP/g)?.length, 1, server.output);
    });

    test('serves requests one after another, and together', async () => {
      for (let count = 0; count < 3; count++) assert.equal(await get('/sleep'), 'slept');
      assert.deepEqual(await Promise.all(Array.from({ length: 50 }, () => get('/sleep'))), Array(50).fill('slept'));
    });

    for (const name of ['lock', 'semaphore']) {
      test(`lets one request at a time hold a shared ${name}`, async () => {
        assert.deepEqual(await Promise.all(Array.from({ length: 20 }, () => hold(name))), Array(20).fill('hello true'));
      });
    }

    test('passes an item and a result from one request to another, however long that waits', async () => {
      const waiting = [get('/take'), get('/await')];
      await new Promise((resolve) => setTimeout(resolve, 1000));
      await Promise.all([get('/put?item=gift'), get('/settle')]);
      assert.deepEqual(await Promise.all(waiting), ['gift', 'settled']);
    });

    test('reports to the exception handler that was set at the top level', async () => {
      await get('/report');
      await hasEnded('reported lost');
    });

    test('answers in time, or with 504 and cancels the route', async () => {
      assert.equal(await get('/quick'), 'quick');
      assert.equal((await fetch(`${url}/late`)).status, 504);
      await hasEnded('/late');
    });

    test('cancels a route whose client leaves', async () => {
      const socket = open('/left');
      await hasEnded('begun');
      socket.resetAndDestroy();
      await hasEnded('/left');
    });

    test('streams a whole body', async () => assert.equal(await get('/stream/whole'), 'abcd'));

    for (const limit of ['idle', 'total']) {
      test(`breaks a stream and cancels its route when ${limit} passes`, async () => {
        await assert.rejects(get(`/stream/${limit}`));
        await hasEnded(`/stream/${limit}`);
      });
    }

    test('cancels a streaming route whose client leaves', async () => {
      const socket = open('/stream/left');
      await once(socket, 'data');
      socket.resetAndDestroy();
      await hasEnded('/stream/left');
    });

    if (!host.startsWith('Workers')) return;

    for (const name of ['lock', 'semaphore']) {
      test(`releases a ${name} whose holder's request was dropped, and warns`, async () => {
        await get(`/forget/${name}`);
        assert.equal(await hold(name), 'hello true');
        await until(() => server.output.includes('ASYNCIO_DROPPED_HOLDER'));
      });
    }

    test('passes an item on from a getter whose request was dropped', async () => {
      await get('/forget/take');
      await get('/put?item=kept');
      assert.equal(await get('/take'), 'kept');
    });

    test('starts shared work again if the request that began it was dropped', async () => {
      await get('/forget/load');
      assert.equal(await get('/load'), 'start 2');
    });

    test('says that it cannot simulate', async () => assert.match(await get('/simulate'), /simulate.*Node/));

    test('says that it has no subprocesses', async () =>
      assert.match(await get('/spawn'), /child_process.*(Run it on Node|not implemented)/));
  });
}

for (const [host, runner] of Object.entries(RUNNERS)) {
  for (const bundled of [false, true]) {
    describe(`${bundled ? 'a bundle for Node' : 'a program'} on ${host}`, () => {
      const start = async (file, ...args) => {
        if (bundled) await bundle(file, `for-node/${file}`, { platform: 'node' });
        return attempt([...runner, bundled ? `for-node/${file}` : file, ...args]);
      };

      test('has subprocesses, sockets and timers', async () => {
        const { code, output } = await start('process.js');
        const results = JSON.parse(output.match(/^\[\{.*/m)?.[0] ?? assert.fail(output));
        assert.deepEqual([code, results.length, results.filter(({ error }) => error)], [0, 6, []]);
      });

      for (const words of [[], ['fail'], ['early', 'fail'], ['late', 'fail']]) {
        test(`hides an unawaited cancellation, and changes nothing else: ${words.join(' ') || 'alone'}`, async () => {
          const outcome = async (...more) => {
            const { code, output } = await start('rejections.js', ...words, ...more);
            return [code, output.match(/^(heard .*|alive)|rror: real$|CancelledError/gm)];
          };
          assert.deepEqual(await outcome(), await outcome('plain'));
        });
      }
    });
  }
}

describe('Next.js', () => {
  let [url, server] = [];
  const get = (path) => textOf(url + path);
  before(async () => {
    const port = String(await freePort());
    url = `http://127.0.0.1:${port}`;
    assert.doesNotMatch(await command(['next', 'build', 'next']), /asyncio-ts\/dist/);
    server = await project.serve(['next', 'start', 'next', '--hostname', '127.0.0.1', '--port', port], url);
  });
  after(() => server?.stop());

  for (const runtime of ['node', 'edge']) {
    test(`a route on its ${runtime} runtime`, async () => {
      for (let count = 0; count < 3; count++)
        assert.equal(await get(`/${runtime}`), '["TimeoutError","a","b"]', server.output);
    });
  }

  for (const [delay, when] of [
    [0, 'before'],
    [300, 'after'],
  ]) {
    test(`a caller that shares a de-duplicated fetch ${when} another's deadline passes is served`, async () => {
      const page = await get(`/shared?${new URLSearchParams({ url: `${upstream.url}/slow?id=${when}`, delay })}`);
      assert.equal(page.match(/results: [\w ]*/)?.[0], 'results: TimeoutError slow');
      if (when === 'before') assert.equal(await (await fetch(`${upstream.url}/state?id=${when}`)).text(), '1');
    });
  }
});
