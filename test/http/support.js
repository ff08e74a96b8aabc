import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { test } from 'node:test';
import { sleep } from 'asyncio-ts';
import { serve } from 'asyncio-ts/http';
import { runOnNetworks } from '../support/networks.js';

export const LOCAL = { host: '127.0.0.1', port: 0 };

/** A test that runs on a loop of its own, and fails if anything reaches the exception handler. */
export const check = (title, body, options = {}) =>
  test(title, { timeout: 60_000, ...options }, (t) => runOnNetworks(t, body));

/** Starts `serve` on a free port. The end of the test's loop stops it. */
export async function serving(handler, options) {
  const server = await serve(handler, { ...LOCAL, ...options });
  return { server, port: server.port, url: `${options?.tls ? 'https' : 'http'}://127.0.0.1:${server.port}` };
}

/** Starts one of Node's own servers for the length of test `t`. `sockets` holds its open connections. */
export async function listening(t, server, scheme = 'http') {
  const peer = { server, sockets: new Set(), accepted: 0 };
  server.on('connection', (socket) => {
    peer.accepted++;
    peer.sockets.add(socket);
    socket.on('error', () => {}).on('close', () => peer.sockets.delete(socket));
  });
  t.after(() => {
    server.close();
    for (const socket of peer.sockets) socket.destroy();
  });
  await once(server.listen(LOCAL), 'listening');
  const { port } = server.address();
  return Object.assign(peer, { port, url: `${scheme}://127.0.0.1:${port}` });
}

export const nodeServer = (t, handler) => listening(t, http.createServer({ keepAliveTimeout: 60_000 }, handler));
export const tlsServer = (t, tls, handler) => listening(t, https.createServer(tls, handler), 'https');

/** A server that calls `reply` with the socket when the first bytes of a request arrive. */
export const rawServer = (t, reply) =>
  listening(
    t,
    net.createServer((socket) => socket.once('data', () => reply(socket))),
  );

/** Answers with what it was sent, as JSON. */
export async function mirror(request, response) {
  const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
  response.end(JSON.stringify({ method: request.method, url: request.url, headers: request.headers, body }));
}

export { afterPolls, until } from '../support/until.js';

/** Waits until `measure` has stopped changing, and gives its value. */
export async function settled(measure) {
  for (let last, same = 0; ; await sleep(25)) {
    same = measure() === last ? same + 1 : 0;
    last = measure();
    if (same === 6) return last;
  }
}

/** A bare client. `received` is all that the server has sent, and `closed` gives it once the connection is over. */
export function dial(port, text) {
  const socket = net.connect(port, LOCAL.host);
  const client = { socket, received: '', error: undefined };
  socket.setEncoding('latin1').on('data', (chunk) => (client.received += chunk));
  socket.on('error', (error) => (client.error = error));
  client.closed = new Promise((resolve) => socket.on('close', () => resolve(client.received)));
  if (text !== undefined) socket.write(text);
  return client;
}

export const get = (path = '/', headers = '') => `GET ${path} HTTP/1.1\r\nHost: test\r\n${headers}\r\n`;

/** Waits for ever, and notes in `log` when it starts and what stops it. */
export async function hang(log) {
  log.push('started');
  try {
    await sleep(Infinity);
  } catch (error) {
    await sleep(1);
    log.push(error.name);
    throw error;
  }
}
