import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as nodeConnect, Socket } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { connect, createTask, openConnection, sleep, startServer, timeout } from 'asyncio-ts';
import { getaddrinfo, getnameinfo } from 'asyncio-ts/lowlevel';
import { certificates } from '../../support/certificates.js';
import { leavesNoDescriptor } from '../../support/descriptors.js';
import { needs } from '../../support/needs.js';
import { alsoSimulated } from '../../support/networks.js';
import { freePort } from '../../support/ports.js';
import { startProgram } from '../../support/program.js';
import { anyPort, ask, echo, host, io, resolvesTo, scratchFolder } from '../../support/sockets.js';
import { afterPolls } from '../../support/until.js';
import { collectReports } from '../../support/virtual.js';

alsoSimulated();

const onLinux = needs('Linux', process.platform === 'linux');

/** Runs `fn` with a port of 127.0.0.2 where a connect hangs, because the listener never accepts and its queue is full. */
async function withStuckListener(fn) {
  const { child, ended } = startProgram(`
    import { createServer } from 'node:net';
    const server = createServer().listen({ host: '127.0.0.2', port: 0, backlog: 1 }, () => {
      process.stdout.write(server.address().port + '', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
    });`);
  const port = Number((await once(child.stdout, 'data'))[0]);
  const fillers = [1, 2].map(() => nodeConnect(port, '127.0.0.2').on('error', () => {}));
  try {
    await Promise.all(fillers.map((socket) => once(socket, 'connect')));
    await fn(port);
  } finally {
    for (const socket of fillers) socket.destroy();
    child.kill('SIGKILL');
    await ended;
  }
}

test(
  'it connects by name, by address, by path, and over an existing socket',
  io(async (t) => {
    const { port } = await startServer(echo, anyPort);
    const path = join(scratchFolder(t), 'echo.sock');
    await startServer(echo, { path });
    assert.equal(await ask({ host: 'localhost', port }), 'hello\n');
    assert.equal(await ask({ host, port, family: 4 }), 'hello\n');
    assert.equal(await ask({ path }), 'hello\n');
    assert.equal(await ask({ socket: nodeConnect(port, host) }), 'hello\n');
  }),
);

test('it connects over an inherited descriptor', async () => {
  const { child, ended } = startProgram(`
    import { connect, run } from 'asyncio-ts';
    await run(async () => {
      const stream = await connect({ fd: 0 });
      console.log(String(await stream.read()));
      await stream.close();
    });`);
  child.stdin.end('inherited');
  assert.equal((await ended).stdout, 'inherited\n');
});

test(
  'it connects from a local address',
  onLinux,
  io(async () => {
    const server = await startServer(
      (_, writer) => writer.write(JSON.stringify(writer.getExtraInfo('peername'))),
      anyPort,
    );
    const seenFrom = async (localAddress) => JSON.parse(await ask({ host, port: server.port, localAddress }, ''));
    assert.equal((await seenFrom('127.0.0.3')).host, '127.0.0.3');
    const local = { host: '127.0.0.4', port: await freePort() };
    assert.deepEqual(await seenFrom(local), local);
    await assert.rejects(seenFrom('::1'), /same family/);
  }),
);

test(
  "failures are Node's own, with their code",
  io(async (t) => {
    const port = await freePort();
    await assert.rejects(connect({ host, port }), { code: 'ECONNREFUSED', syscall: 'connect' });
    await assert.rejects(connect({ socket: nodeConnect(port, host) }), { code: 'ECONNREFUSED' });
    await assert.rejects(connect({ path: join(scratchFolder(t), 'absent') }), { code: 'ENOENT' });
    await assert.rejects(connect({ host: 'both.test', port, lookup: resolvesTo('::1', host) }), (error) => {
      assert.equal(error.errors.length, 2);
      return error.code === 'ECONNREFUSED';
    });
    const unknown = Object.assign(new Error('no such host'), { code: 'ENOTFOUND' });
    await assert.rejects(connect({ host: 'absent.test', port, lookup: (_, __, done) => done(unknown) }), unknown);
  }),
);

test(
  'a refused address gives way to the next at once',
  io(async () => {
    const { port } = await startServer(echo, anyPort);
    for (const happyEyeballsDelay of [3_600_000, null]) {
      assert.equal(await ask({ host: 'a.test', port, lookup: resolvesTo('::1', host), happyEyeballsDelay }), 'hello\n');
    }
  }),
);

test(
  'an address that hangs is overtaken after the delay, and no attempt outlives success or cancellation',
  onLinux,
  io(() =>
    withStuckListener(async (port) => {
      await startServer(echo, { host, port });
      const options = { host: 'a.test', port, lookup: resolvesTo('127.0.0.2', host) };
      await leavesNoDescriptor(async () => {
        assert.equal(await ask({ ...options, happyEyeballsDelay: 10 }), 'hello\n');
        const inTurn = timeout(300, () => connect({ ...options, happyEyeballsDelay: null }));
        await assert.rejects(inTurn, { name: 'TimeoutError' });
      });
    }),
  ),
);

test(
  'a cancelled lookup returns at once, and its late answer opens nothing',
  io(async () => {
    const { port } = await startServer(() => assert.fail('a connection was made'), anyPort);
    let answer;
    const connecting = timeout(5, () => connect({ host: 'slow.test', port, lookup: (_, __, done) => (answer = done) }));
    await assert.rejects(connecting, { name: 'TimeoutError' });
    answer(null, [{ address: host, family: 4 }]);
    await afterPolls();
  }),
);

test(
  'cancelling after any number of turns, from the lookup to the close, leaves no descriptor open',
  needs('openssl'),
  io(async () => {
    const { ca, server: tls } = certificates();
    const reports = collectReports();
    for (const secure of [false, true]) {
      const { port } = await startServer(echo, { ...anyPort, tls: secure && tls });
      const talk = async () => {
        const stream = await connect({ host: 'localhost', port, tls: secure && { ca } });
        try {
          await stream.write('hello\n');
          await stream.readline();
        } finally {
          await stream.close();
        }
      };
      for (let turns = 0, finished = false; !finished; turns++) {
        await leavesNoDescriptor(async () => {
          const task = createTask(talk);
          for (let count = 0; count < turns; count++) await (count % 2 ? turn() : sleep(0));
          finished = !task.cancel();
          await task.catch((error) => assert.equal(error.name, 'CancelledError'));
        });
      }
    }
    for (const { exception } of reports) assert.match(exception.code, /ECONNRESET|EPIPE/);
  }),
);

test(
  'bad options are refused with the remedy',
  io(async () => {
    const cases = [
      [undefined, TypeError, /options object/],
      ['localhost', TypeError, /options object.*host: 'localhost', port/],
      [{ host, port: 1, ssl: true }, TypeError, /called tls here/],
      [{ host, port: 1, ca: 'pem' }, TypeError, /{ tls: { ca } }/],
      [{ socket: new Socket() }, { name: 'InvalidStateError' }, /not connected/],
      [{}, TypeError, /one address but got 0/],
      [{ host, port: 1, path: '/x' }, TypeError, /one address but got 2/],
      [{ port: 1 }, TypeError, /needs a host/],
      [{ host }, TypeError, /needs a port/],
      [{ host, port: '1' }, TypeError, /needs a port/],
      [{ host, port: 65_536 }, RangeError, /needs a port/],
      [{ host, port: 1, limit: -1 }, RangeError, /limit/],
      [{ host, port: 1, family: 5 }, RangeError, /family/],
      [{ host, port: 1, tls: 'yes' }, TypeError, /tls option/],
      [{ host, port: 1, tls: true, tlsHandshakeTimeout: 0 }, RangeError, /tlsHandshakeTimeout/],
      [{ host, port: 1, happyEyeballsDelay: Number.NaN }, RangeError, /happyEyeballsDelay/],
      [{ path: 'x'.repeat(200) }, RangeError, /too long/],
      [{ socket: {} }, TypeError, /net\.Socket/],
      [{ fd: -1 }, RangeError, /descriptor/],
    ];
    for (const [options, { name }, message] of cases) await assert.rejects(openConnection(options), { name, message });
  }),
);

test(
  'getaddrinfo and getnameinfo ask the system',
  io(async () => {
    assert.deepEqual(await getaddrinfo('localhost', 80, { family: 4 }), [{ host, port: 80, family: 4 }]);
    assert.deepEqual(await getaddrinfo('::1'), [{ host: '::1', port: 0, family: 6 }]);
    await assert.rejects(getaddrinfo('::1', 0, { family: 4 }), { code: 'ENOTFOUND' });
    const { host: name, service } = await getnameinfo({ host, port: 80 });
    assert.ok((await getaddrinfo(name)).some((address) => address.host === host));
    assert.match(service, /^(http|80)$/);
    await assert.rejects(getnameinfo({ host: 'not an address', port: 80 }), TypeError);
  }),
);
