import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  connect,
  createTask,
  currentTask,
  Event,
  getRunningLoop,
  openConnection,
  StreamServer,
  sleep,
  startServer,
  timeout,
} from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { needs } from '../../support/needs.js';
import { alsoSimulated } from '../../support/networks.js';
import { freePort } from '../../support/ports.js';
import { root } from '../../support/program.js';
import { anyPort, ask, echo, FLOOD, host, io, nodeClient, scratchFolder } from '../../support/sockets.js';
import { afterPolls, until } from '../../support/until.js';
import { collectReports } from '../../support/virtual.js';

// A simulated Unix socket has no file.
alsoSimulated({ except: ['closing a Unix server leaves the socket of the server that has replaced it'] });

const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const CANCELLED = { name: 'CancelledError' };

/** A server with one client, whose handler waits for a line and then takes a while to clean up. */
async function busyServer(options) {
  const log = [];
  const server = await startServer(
    async (reader, writer) => {
      log.push('started');
      try {
        writer.write(await reader.readline());
      } catch (error) {
        log.push(error.name);
        await sleep(10);
        writer.write('goodbye\n');
        log.push('cleaned up');
        throw error;
      }
    },
    { ...anyPort, ...options },
  );
  const client = await connect({ host, port: server.port });
  await until(() => log.length > 0);
  return { server, client, log };
}

test(
  'several hosts share one port',
  needs('IPv6', hasIPv6),
  io(async () => {
    const server = await startServer(echo, { host: [host, '::1', 'localhost'], port: 0 });
    assert.deepEqual(
      server.sockets.map((socket) => socket.address().port),
      [server.port, server.port],
    );
    for (const one of [host, '::1']) assert.equal(await ask({ host: one, port: server.port }), 'hello\n');
    await server.close();
    assert.deepEqual(server.sockets, []);
  }),
);

test(
  'a used port is EADDRINUSE, and the hosts bound before it are released',
  needs('IPv6', hasIPv6),
  io(async () => {
    const { port } = await startServer(echo, anyPort);
    await assert.rejects(startServer(echo, { host: ['::1', host], port }), { code: 'EADDRINUSE' });
    await assert.rejects(connect({ host: '::1', port }), { code: 'ECONNREFUSED' });
  }),
);

test(
  'reusePort shares a port, or is refused where Node would ignore it',
  io(async () => {
    const first = startServer(echo, { ...anyPort, reusePort: true });
    if (process.versions.node.startsWith('20.')) return await assert.rejects(first, { code: 'ENOTSUP' });
    const { port } = await first;
    assert.equal((await startServer(echo, { host, port, reusePort: true })).port, port);
  }),
);

test(
  "a Unix path is removed at close, a dead server's is replaced, and a live one or a file is left alone",
  io(async (t) => {
    const path = join(scratchFolder(t), 'app.sock');
    const dieListening = `net.createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`;
    spawnSync(process.execPath, ['-e', dieListening, path]);
    assert.ok(existsSync(path));
    const server = await startServer(echo, { path });
    await assert.rejects(startServer(echo, { path }), { code: 'EADDRINUSE' });
    assert.equal(await ask({ path }), 'hello\n');
    await server.close();
    assert.ok(!existsSync(path));
    writeFileSync(path, 'precious');
    await assert.rejects(startServer(echo, { path }), { code: 'EADDRINUSE' });
    assert.equal(readFileSync(path, 'utf8'), 'precious');
  }),
);

test(
  'it takes over a listening net.Server',
  io(async () => {
    const socket = createServer().listen(0, host);
    await once(socket, 'listening');
    const server = await startServer(async (reader, writer) => writer.write(await sleep(5, await reader.read())), {
      socket,
    });
    const client = await connect({ host, port: server.port });
    client.write('half closed');
    client.writeEof();
    assert.equal(`${await client.read()}`, 'half closed');
    await server.close();
    assert.ok(!socket.listening);
  }),
);

test(
  "it serves an inherited descriptor, with the system's largest backlog",
  needs('ss'),
  io(async () => {
    const parent = createServer().listen({ host, port: 0, backlog: 2 ** 31 - 1 });
    await once(parent, 'listening');
    const { port } = parent.address();
    const backlog = () => spawnSync('ss', ['-Hltn', `sport = :${port}`], { encoding: 'utf8' }).stdout.split(/\s+/)[2];
    const before = backlog();
    const program = `
      import { run, startServer } from 'asyncio-ts';
      await run(async () => {
        const server = await startServer((_, writer) => { writer.write(server.port + '\\n'); server.close(); }, { fd: 3 });
        console.log('ready');
        await server.waitClosed();
      });`;
    const stdio = ['ignore', 'pipe', 'inherit', parent._handle.fd];
    const child = spawn(process.execPath, ['--input-type=module', '-e', program], {
      cwd: root,
      stdio,
      timeout: 60_000,
    });
    const closed = once(child, 'close');
    parent.close();
    await once(child.stdout, 'data');
    assert.ok(Number(before) > 0);
    assert.equal(backlog(), before);
    assert.equal(await ask({ host, port }, ''), `${port}\n`);
    assert.deepEqual(await closed, [0, null]);
  }),
);

test(
  "each connection is a task with the server's stores, and closes when its handler ends",
  io(async () => {
    const storage = new AsyncLocalStorage();
    const handler = (_, writer) => writer.write(`${storage.getStore()} ${currentTask().getName()}`);
    const { port } = await storage.run('mine', () => timeout(60_000, () => startServer(handler, anyPort)));
    const client = await storage.run('theirs', () => connect({ host, port }));
    assert.equal(`${await client.read()}`, `mine connection from ${host}:${client.getExtraInfo('sockname').port}`);
  }),
);

test(
  "a handler's failure is reported once and closes only its connection, as does an endless line",
  io(async () => {
    const reports = collectReports();
    const handler = async (reader, writer) => {
      for await (const line of reader.lines()) {
        if (line === 'boom') throw new Error(line);
        writer.write(`${line}\n`);
      }
    };
    const { port } = await startServer(handler, { ...anyPort, limit: 100 });
    const bystander = await connect({ host, port });
    assert.equal(await ask({ host, port }, 'boom\n'), '');
    assert.equal(await ask({ host, port }, 'x'.repeat(1000)), '');
    bystander.write('still here\n');
    assert.equal(`${await bystander.readline()}`, 'still here\n');
    assert.deepEqual(
      reports.map(({ exception }) => exception.name),
      ['Error', 'LimitOverrunError'],
    );
  }),
);

test(
  'close stops accepting at once, and waits for a handler that finishes in time',
  io(async () => {
    const { server, client, log } = await busyServer();
    const closing = createTask(() => server.close());
    await sleep(0);
    assert.ok(!server.isServing());
    await assert.rejects(connect({ host, port: server.port }), { code: 'ECONNREFUSED' });
    assert.ok(!closing.done());
    client.write('last\n');
    await closing;
    assert.equal(`${await client.read()}`, 'last\n');
    assert.deepEqual(log, ['started']);
    await assert.rejects(server.startServing(), { name: 'InvalidStateError' });
    await assert.rejects(server.serveForever(), { name: 'InvalidStateError' });
  }),
);

test(
  'close cancels the handlers after 60 seconds by default, and waits for their clean-up',
  io(
    async () => {
      const { server, log } = await busyServer();
      const start = getRunningLoop().time();
      await server.close();
      assert.equal(getRunningLoop().time() - start, 60_010);
      assert.deepEqual(log, ['started', 'CancelledError', 'cleaned up']);
    },
    { clock: new VirtualClock() },
  ),
);

const ENDINGS = {
  abort: (server) => server.abort(),
  'close with a shutdownTimeout of 0': (server) => server.close(),
  'cancelling serveForever': (server) =>
    assert.rejects(
      timeout(5, () => server.serveForever()),
      { name: 'TimeoutError' },
    ),
  'cancelling serveForever again and again': async (server) => {
    const serving = createTask(() => server.serveForever());
    do await sleep(1);
    while (serving.cancel());
    await assert.rejects(serving, CANCELLED);
  },
  'a disposal that is cancelled': (server) =>
    assert.rejects(
      timeout(5, () => server[Symbol.asyncDispose]()),
      { name: 'TimeoutError' },
    ),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  test(
    `${name} ends a silent client's handler and connection, after the clean-up`,
    io(async () => {
      const { server, client, log } = await busyServer({ shutdownTimeout: name.startsWith('close') ? 0 : null });
      await end(server);
      assert.deepEqual(log, ['started', 'CancelledError', 'cleaned up']);
      assert.equal(`${await client.read()}`, 'goodbye\n');
      assert.ok(!server.isServing());
    }),
  );
}

test(
  'serveForever ends with CancelledError when another task closes the server, once the handlers are done',
  io(async () => {
    const { server, client, log } = await busyServer();
    const serving = createTask(() => server.serveForever());
    await sleep(0);
    await assert.rejects(server.serveForever(), { name: 'InvalidStateError' });
    server.close();
    client.write('last\n');
    await assert.rejects(serving, CANCELLED);
    assert.deepEqual(log, ['started']);
  }),
);

test(
  'the shutdownTimeout also ends a connection whose client never reads its answer',
  io(async () => {
    const answered = new Event();
    const answer = (_, writer) => {
      writer.write(Buffer.alloc(FLOOD));
      answered.set();
    };
    const server = await startServer(answer, { ...anyPort, shutdownTimeout: 20 });
    const client = await nodeClient(server.port);
    await answered.wait();
    await server.close();
    assert.ok(client.bytesRead < FLOOD);
    client.destroy();
  }),
);

test(
  'a handler can await the close of its own server',
  io(async () => {
    const server = await startServer(async (_, writer) => {
      await server.close();
      writer.write('closed\n');
    }, anyPort);
    assert.equal(await ask({ host, port: server.port }, ''), 'closed\n');
    await server.waitClosed();
  }),
);

test(
  'closeClients and abortClients end the connections, and the server goes on',
  io(async () => {
    const server = await startServer(echo, anyPort);
    for (const method of ['closeClients', 'abortClients']) {
      const [reader, writer] = await openConnection({ host, port: server.port });
      writer.write('x');
      await reader.read(1);
      server[method]();
      assert.equal((await reader.read()).length, 0);
    }
    assert.equal(await ask({ host, port: server.port }), 'hello\n');
  }),
);

test(
  'with startServing false, a client waits until the server starts',
  io(async () => {
    const server = await startServer(echo, { ...anyPort, startServing: false });
    const asking = createTask(() => ask({ host, port: server.port }));
    await afterPolls();
    assert.deepEqual([server.isServing(), asking.done()], [false, false]);
    await server.startServing();
    assert.equal(await asking, 'hello\n');
  }),
);

test(
  'a StreamServer binds once however often it is asked, and gives its handler a Stream',
  io(async () => {
    const server = new StreamServer(
      async (stream) => stream.write(`${stream.mode} ${await stream.readline()}`),
      anyPort,
    );
    assert.deepEqual([server.isBound(), server.port], [false, 0]);
    await Promise.all([server.bind(), server.bind()]);
    assert.deepEqual([server.isBound(), server.isServing(), server.sockets.length], [true, false, 1]);
    await server.startServing();
    assert.equal(await ask({ host, port: server.port }), 'readwrite hello\n');
    await server[Symbol.asyncDispose]();
    assert.ok(!server.isBound());
  }),
);

test(
  'a start that is cancelled or closed at any point leaves nothing listening',
  io(async () => {
    const port = await freePort();
    for (let turns = 0; turns < 8; turns++) {
      for (const how of ['cancel', 'close']) {
        const server = new StreamServer(() => {}, { host, port });
        const serving = createTask(() => server.serveForever());
        for (let count = 0; count < turns; count++) await sleep(0);
        if (how === 'cancel') serving.cancel();
        else server.close();
        await assert.rejects(serving, { name: /CancelledError|InvalidStateError/ });
        await assert.rejects(connect({ host, port }), { code: 'ECONNREFUSED' });
      }
    }
  }),
);

test(
  'running out of descriptors does not kill a server',
  io(async () => {
    const program = `
      import { run, startServer } from 'asyncio-ts';
      await run(async () => {
        const greet = (reader, writer) => (writer.write('hi\\n'), reader.read().catch(() => {}));
        const server = await startServer(greet, { host: '127.0.0.1', port: 0 });
        console.log(String(server.port));
        await server.serveForever();
      });`;
    const limited = ['-c', 'ulimit -n 200 && exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', program];
    const child = spawn('sh', limited, { cwd: root, stdio: ['ignore', 'pipe', 'ignore'], timeout: 60_000 });
    const closed = once(child, 'close');
    try {
      const port = Number((await once(child.stdout, 'data'))[0]);
      const greeted = async (stream) => (await stream.readline().catch(() => '')).length > 0;
      const held = [];
      do held.push(await connect({ host, port }));
      while (await greeted(held.at(-1)));
      assert.ok(held.length > 100 && held.length < 200);
      for (const stream of held) stream.close();
      await until(async () => greeted(await connect({ host, port })));
      assert.equal(child.exitCode, null);
    } finally {
      child.kill('SIGKILL');
      await closed;
    }
  }),
);

test(
  'bad options are refused before anything listens',
  io(async () => {
    const cases = [
      [{ port: 0 }, /needs a host/],
      [{ host: '', port: 0 }, /needs a host/],
      [{ host: [], port: 0 }, /needs a host/],
      [{ host }, /needs a port/],
      [{ ...anyPort, backlog: -1 }, /backlog/],
      [{ ...anyPort, limit: 0 }, /limit/],
      [{ ...anyPort, shutdownTimeout: '5s' }, /shutdownTimeout/],
      [{ ...anyPort, tls: true }, /needs a certificate/],
      [{ ...anyPort, ssl: {} }, /called tls here/],
      [{ ...anyPort, key: 'pem', cert: 'pem' }, /{ tls: { key } }/],
      [{ socket: createServer() }, /listening net\.Server/],
    ];
    for (const [options, message] of cases) await assert.rejects(startServer(echo, options), message);
    await assert.rejects(startServer(anyPort, echo), /needs a handler/);
    assert.throws(() => new StreamServer(echo, {}), /one address/);
  }),
);

test(
  'closing a Unix server leaves the socket of the server that has replaced it',
  io(async (t) => {
    const folder = scratchFolder(t);
    const path = join(folder, 'app.sock');
    const old = await startServer(() => {}, { path });
    rmSync(path);
    const replacement = await startServer(echo, { path });
    await old.close();
    assert.deepEqual([await ask({ path }), readdirSync(folder)], ['hello\n', ['app.sock']]);
    await replacement.close();
    assert.deepEqual(readdirSync(folder), []);
  }),
);
