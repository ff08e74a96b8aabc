// The same programs on node:net, first on the real network and then on the simulated one.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import { alsoSimulated, runOnNetworks } from '../../support/networks.js';
import { until } from '../../support/until.js';

alsoSimulated();
const host = '127.0.0.1';
const check = (name, main) => test(name, (t) => runOnNetworks(t, main));
const closed = (socket) => new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));

async function listen(onConnection, options) {
  const server = net.createServer(onConnection);
  await once(server.listen({ host, port: 0, ...options }), 'listening');
  return [server, server.address().port];
}

check('close says whether there was an error', async () => {
  const [server, port] = await listen((socket) => socket.end());
  assert.equal(await closed(net.connect(port, host).resume()), false);
  await once(server.close(), 'close');
  assert.equal(await closed(net.connect(port, host)), true);
});

check('a connection beyond maxConnections is dropped', async () => {
  const [server, port] = await listen((socket) => socket.resume());
  server.maxConnections = 1;
  const first = net.connect(port, host);
  await once(server, 'connection');
  const [[dropped]] = await Promise.all([once(server, 'drop'), closed(net.connect(port, host).resume())]);
  assert.deepEqual([dropped.localPort, first.destroyed], [port, false]);
  first.end();
  await once(server.close(), 'close');
});

check('a signal closes the server', async () => {
  const controller = new AbortController();
  const [server] = await listen(undefined, { signal: controller.signal });
  controller.abort();
  await once(server, 'close');
  assert.equal(server.listening, false);
});

check('a second listen and a port out of range are refused', async () => {
  const [server] = await listen();
  assert.throws(() => server.listen(0, host), { code: 'ERR_SERVER_ALREADY_LISTEN' });
  assert.throws(() => net.createServer().listen(70_000), { name: 'RangeError', code: 'ERR_SOCKET_BAD_PORT' });
  assert.throws(() => net.connect(70_000, host), { name: 'RangeError', code: 'ERR_SOCKET_BAD_PORT' });
  server.close();
});

check('onread fills the given buffer, and can pause the socket', async () => {
  const [server, port] = await listen((socket) => socket.end('abcdefghij'));
  const parts = [];
  const callback = (count, buffer) => parts.push(buffer.toString('latin1', 0, count)) > 1;
  const socket = net.connect({ host, port, onread: { buffer: Buffer.alloc(4), callback } });
  socket.on('data', assert.fail);
  await until(() => parts.length);
  assert.equal(parts.length, 1);
  await closed(socket.resume());
  assert.deepEqual([parts.join(''), parts.every((part) => part.length <= 4)], ['abcdefghij', true]);
  server.close();
});
