import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { pbkdf2 } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import net from 'node:net';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import {
  connect,
  createSubprocessExec,
  createTask,
  deadline,
  PIPE,
  run,
  sleep,
  startServer,
  TimeoutError,
  timeout,
  wait,
} from 'asyncio-ts';
import { request, serve } from 'asyncio-ts/http';
import { socket as rawSocket } from 'asyncio-ts/lowlevel';
import { simulate } from 'asyncio-ts/testing';
import { toThread } from 'asyncio-ts/threads';
import axios from 'axios';
import { listening } from '../../http/support.js';
import { testIgnored, testNoWarning } from '../../support/ignored-options.js';
import { ifSlow } from '../../support/long.js';
import { runProgram } from '../../support/program.js';
import { ask, echo, host } from '../../support/sockets.js';
import { until } from '../../support/until.js';
import { at, everywhere, failureOf, now, PORT, server, simulated } from './support.js';

const oneRun = (main, options) => simulate(main, { runs: 1, ...options });

testNoWarning('correct options raise no warning', () =>
  simulate(
    async (sim) => {
      await server(sim, 'a');
      sim.setLink('a', 'main', { latency: 1, split: false, loss: 0, repeat: 0, reorder: 0, oneWay: true });
      sim.partition('a', 'main', { oneWay: true });
      await sim.withFaults(() => {}, { kinds: ['hold'], hosts: ['a'], interval: 1, duration: [1, 2] });
    },
    { runs: 1, seed: 1, strategy: 'pct', maxSteps: 1000, globals: false, latency: 1, split: true, loss: 0 },
  ),
);
testIgnored('simulate', 'faults', /withFaults/, () => oneRun(() => {}, { faults: true }));
testIgnored('partition', 'oneway', /oneWay/, () => oneRun((sim) => sim.partition('main', undefined, { oneway: true })));

test('a failure prints its seed and its messages, and replays exactly', async () => {
  // It takes one read for a whole message.
  const main = async (sim) => {
    await sim
      .host('web', () => serve((_, response) => response.end('x'.repeat(2000)), { ...everywhere, compress: true }))
      .result();
    await sleep(Math.random() * 100);
    await (
      await request(`http://web:${PORT}/`, { decompress: false, headers: { 'accept-encoding': 'identity' } })
    ).text();
    await server(sim, 'greeter', async (_, writer) => writer.write('hello\u001b[2J\u009b'));
    sim.log('reading');
    assert.equal(`${await (await connect(at('greeter'))).read(100)}`.length, 10);
  };
  const found = await failureOf(simulate(main));
  assert.ok(found.deterministic);
  assert.match(found.message, /main:32768 → web:7000 "GET \/ HTTP\/1.1"… \(\d+ bytes\).*ms: reading\n/s);
  assert.ok(found.message.endsWith(`simulate(main, { replay: ${found.seed} }).`));
  const again = await failureOf(simulate(main, { replay: found.seed }));
  assert.deepEqual([again.messages, again.steps.length], [found.messages, found.steps.length]);

  const whole = await failureOf(simulate((sim) => main(sim).then(assert.fail), { split: false }));
  assert.doesNotMatch(whole.message.replaceAll('\n', ''), /\p{C}/u);
  assert.match(whole.message, /"hello\\u001b/);
});

ifSlow(test)('a busy program repeats itself however the real time goes', async () => {
  const main = async (sim) => {
    await server(sim, 'echo');
    const talk = async () => {
      const stream = await connect(at('echo'));
      for (let round = 0; round < 20; round++) {
        await stream.write('x'.repeat(round));
        for (
          const end = process.hrtime.bigint() + (process.hrtime.bigint() % 200_000n);
          process.hrtime.bigint() < end;
        );
        await sleep(0);
      }
    };
    await wait(Array.from({ length: 20 }, () => createTask(talk)));
    await sleep(100);
    assert.fail('to compare two runs');
  };
  for (const replay of [0, 1, 4, 7]) assert.ok((await failureOf(simulate(main, { replay }))).deterministic);
});

test('the seed chooses the latencies and Math.random, from the first run on', async () => {
  const outcome = async (seed) => {
    let result;
    const main = async (sim) => {
      await server(sim, 'a');
      await ask(at('a'));
      result = [now(), Math.random(), sim.random()];
    };
    await oneRun(main, { seed, latency: [1, 1000] });
    return result;
  };
  const [first, same, other] = [await outcome(1), await outcome(1), await outcome(2)];
  assert.deepEqual(first, same);
  assert.ok(first.every((value, index) => value !== other[index]));
});

test("explore's cancel option sweeps a task of a host", async () => {
  const main = async (sim) => {
    let open = 0;
    await server(sim, 'echo', (...ends) => echo(...ends, open++).finally(() => open--));
    const leaky = async () => {
      const stream = await connect(at('echo'));
      await stream.write('hello\n');
      await stream.readline();
      await stream.close();
    };
    sim.host('client', leaky);
    await sleep(1000);
    assert.equal(open, 0);
  };
  await simulate(main, { runs: 20 });
  assert.ok(
    (await failureOf(simulate(main, { cancel: 'client' }))).steps.some((step) =>
      step.includes('simulate cancels client'),
    ),
  );
});

simulated('HTTP goes between hosts, compressed too, and keeps its time limits on virtual time', async (sim) => {
  const log = [];
  const handler = async (incoming, response) => response.end(await sleep(1000, (await incoming.text()).repeat(1000)));
  await sim
    .host('web', () => serve(handler, { ...everywhere, compress: true, accessLog: (entry) => log.push(entry) }))
    .result();
  const response = await timeout(2000, () => request(`http://web:${PORT}/`, { method: 'POST', body: 'ab' }));
  assert.deepEqual([await response.text(), response.headers['content-encoding']], ['ab'.repeat(1000), 'br']);
  assert.ok(log[0].duration >= 1000 && log[0].duration < 1100 && log[0].remoteAddress === '10.0.0.1');
  const stalled = await connect(at('web'));
  await stalled.write('GET / HT');
  assert.match(`${await stalled.read()}`, /^HTTP\/1.1 408/);
  assert.ok(now() > 61_000 && now() < 61_200);
});

simulated(
  "another package's requests are simulated, each host on its own connections, and a deadline hangs them up",
  async (sim) => {
    const cancelled = [];
    const handler = async (incoming, response) => {
      if (incoming.url === '/slow') await sleep(Infinity).finally(() => cancelled.push(now()));
      await response.end(incoming.socket.remoteAddress);
    };
    await sim.host('web', () => serve(handler, everywhere)).result();
    const get = async (path) => (await axios.get(`http://web:${PORT}${path}`, { proxy: false })).data;
    assert.equal(await get('/'), '10.0.0.1');
    assert.equal(await sim.host('other', () => get('/')).result(), '10.0.0.3');
    for (const slow of [() => get('/slow'), () => request(`http://web:${PORT}/slow`)]) {
      await assert.rejects(deadline(5000, slow), TimeoutError);
    }
    await sleep(100);
    assert.equal(cancelled.length, 2);
  },
);

simulated(
  'time stands still for files and the thread pool, and passes for a task that polls',
  async () => {
    await timeout(1, async () => [
      await readFile(import.meta.filename),
      await promisify(pbkdf2)('a', 'b', 9999, 8, 'sha1'),
    ]);
    assert.equal(now(), 0);
    const sleeper = createTask(() => sleep(20));
    while (!sleeper.done()) await sleep(0);
  },
  { runs: 2 },
);

test('nothing reaches the real network, and what cannot be simulated fails the run even if it is caught', async (t) => {
  const real = await listening(
    t,
    net.createServer((socket) => socket.on('data', assert.fail)),
  );
  const { port, url } = real;
  const older = net.connect(port, host).on('error', () => {});
  const copiedLookup = process.getBuiltinModule('node:dns').lookup;
  const olderUdp = createSocket('udp4');
  await once(olderUdp.bind(0, host), 'listening');
  const resolver = new Resolver({ timeout: 100, tries: 1 });
  resolver.setServers([`${host}:${olderUdp.address().port}`]);
  t.after(() => [older.destroy(), olderUdp.close()]);
  await until(() => real.accepted === 1);

  for (const [what, attempt] of [
    ['The option blockList', () => net.connect({ host, port, blockList: new net.BlockList() })],
    ['The option sendBlockList', () => createSocket({ type: 'udp4', sendBlockList: new net.BlockList() })],
    ['A real connection', () => older.write('x')],
    ['A real UDP socket', () => olderUdp.send('x', olderUdp.address().port, host)],
    ['A query of a name server', () => resolver.resolve4('localhost')],
    ['A subprocess', () => createSubprocessExec(process.execPath, ['-v'], { stdout: PIPE })],
    ['A real look-up', () => copiedLookup('localhost', () => {})],
    ['A subprocess', () => execFileSync(process.execPath, ['-v'])],
    ['A thread', () => new Worker('', { eval: true })],
    ['A job for a pool', () => toThread('node:os', 'hostname')],
    ['A raw descriptor', () => rawSocket()],
    ['A run inside a simulation', () => run(() => connect({ host, port }))],
  ]) {
    const main = async () => {
      await startServer(echo, { host, port });
      await Promise.resolve()
        .then(attempt)
        .catch(() => {});
    };
    const { cause } = await failureOf(simulate(main));
    assert.ok(cause.message.startsWith(`${what} cannot be simulated. `), `${what}: ${cause.message}`);
  }

  await oneRun(async () => {
    await assert.rejects(request(url), { code: 'ECONNREFUSED' });
    await assert.rejects(fetch(url), ({ cause }) => cause.code === 'ECONNREFUSED');
    await assert.rejects(connect({ host, port, tls: true }), { code: 'ECONNREFUSED' });
    await assert.rejects(once(net.connect(port, host), 'connect'), { code: 'ECONNREFUSED' });
  });
  const straggler = (sim) =>
    sleep(
      0,
      sim.host('late', () => readFile(import.meta.filename).then(() => net.connect(port, host))),
    );
  await oneRun(straggler);
  await run(() => connect({ host, port }).then((stream) => stream.close()));
  await until(() => real.accepted >= 2);
  assert.equal(real.accepted, 2);
});

test('a connection that is kept from one run to the next is refused', async () => {
  let kept;
  const main = async (sim) => {
    await server(sim, 'db');
    kept ??= net.connect(PORT, 'db');
    kept.write('query');
    await sleep(100);
  };
  assert.match((await failureOf(simulate(main))).cause.message, /^A connection from an earlier run/);
});

test('code outside a simulation keeps the real network meanwhile, and Node is left as it was', async () => {
  const snapshot = () => [
    net.Socket.prototype.connect,
    net.Server.prototype.listen,
    createSocket,
    fetch,
    Math.random,
    Worker,
  ];
  const before = snapshot();
  let over = false;
  const spin = async (sim) => {
    await server(sim, 'a');
    while (!over) await ask(at('a'));
  };
  const simulating = Promise.all([oneRun(spin, { maxSteps: Infinity }), oneRun(spin, { maxSteps: Infinity })]);
  await run(async () => {
    const { port, sockets } = await startServer(echo, { host, port: 0 });
    assert.ok(sockets[0]._handle.fd > 0);
    assert.equal(await ask({ host, port }), 'hello\n');
  }).finally(() => (over = true));
  await simulating;
  assert.deepEqual(snapshot(), before);
});

ifSlow(test)('a finished run is let go of, and Node exits', async () => {
  const source = `
    import { get } from 'node:http';
    import { sleep } from 'asyncio-ts';
    import { serve } from 'asyncio-ts/http';
    import { simulate } from 'asyncio-ts/testing';
    const runs = [];
    await simulate(async (sim) => {
      runs.push(new WeakRef(sim));
      await sim.host('web', () => serve((_, response) => response.end(sim.random() + ''), { host: 'web', port: 80 })).result();
      await new Promise((resolve) => get('http://web/', (response) => response.resume().on('end', resolve)));
      await sleep(10);
    }, { runs: 50 });
    await sleep(10);
    gc();
    console.log(runs.filter((run) => run.deref()).length < 10);`;
  const { stdout, stderr, code } = await runProgram(source, { flags: ['--expose-gc'] });
  assert.deepEqual([stdout, stderr, code], ['true\n', '', 0]);
});

test('the other entry points load none of the simulation', async () => {
  const source = `
    import { readFileSync } from 'node:fs';
    import { createRequire } from 'node:module';
    const require = createRequire(process.cwd() + '/');
    const loaded = () => Object.keys(require.cache).some((file) => readFileSync(file, 'utf8').includes('class Endpoint'));
    for (const entry of ['', '/lowlevel', '/http', '/threads']) require('asyncio-ts' + entry);
    console.log(loaded(), require('asyncio-ts/testing') && loaded());`;
  const { stdout, stderr } = await runProgram(source);
  assert.equal(stdout, 'false true\n', stderr);
});

test('bad input is refused with the remedy', async () => {
  await assert.rejects(simulate(), /needs a function/);
  await assert.rejects(
    oneRun(() => {}, { latency: [5, 1] }),
    /latency of simulate.*range/,
  );
  await assert.rejects(
    oneRun(() => {}, { loss: 50 }),
    /from 0 to 1/,
  );
  await assert.rejects(
    oneRun(() => {}, { runs: 0 }),
    /runs option of simulate/,
  );
  await oneRun(async (sim) => {
    await assert.rejects(
      sim.withFaults(() => {}),
      /sim.host first/,
    );
    sim.host('a', () => {});
    for (const name of ['', 'a b', '10.0.0.9', 'localhost', 7])
      assert.throws(() => sim.host(name, () => {}), /host name/);
    assert.throws(() => sim.host('A', () => {}), /already/);
    assert.throws(() => sim.host('b', Promise.resolve()), /needs a function/);
    assert.throws(() => sim.partition('a', 'z'), /unknown host 'z'. Pass one of main, a/);
    assert.throws(() => sim.setLink('a', 'main', { latency: -1 }), /latency of setLink/);
    await assert.rejects(
      sim.withFaults(() => {}, { kinds: ['flood'] }),
      /partition, hold/,
    );
  });
});

test('a simulated UDP socket closes when its signal aborts', async () => {
  let closed = false;
  const main = async () => {
    const controller = new AbortController();
    const socket = createSocket({ type: 'udp4', signal: controller.signal });
    await once(socket.bind(0), 'listening');
    const closing = once(socket, 'close');
    controller.abort();
    await closing;
    closed = true;
  };
  await simulate(main, { runs: 1 });
  assert.ok(closed);
});
