import assert from 'node:assert/strict';
import http from 'node:http';
import net from 'node:net';
import { test } from 'node:test';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { runProgram, startProgram } from '../../support/program.js';
import { listening, nodeServer, tlsServer, until } from '../support.js';

// These behaviours exist only on a Node that has proxy support of its own.
const testWithProxies = process.allowedNodeEnvironmentFlags.has('--use-env-proxy') ? test : () => {};
const NAMES = ['http_proxy', 'https_proxy', 'no_proxy', 'HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY', 'NODE_USE_ENV_PROXY'];
const UNSET = Object.fromEntries(NAMES.map((name) => [name, undefined]));

/** Answers plain requests itself. A CONNECT is answered by `tunnel`, which by default leads to that port of loopback. */
async function startProxy(t, tunnel = connectThrough) {
  const seen = [];
  const note = ({ method, url, headers }) => seen.push([method, url, headers['proxy-authorization']]);
  const server = http.createServer((request, response) => response.end(note(request) && 'proxy'));
  server.on(
    'connect',
    (request, socket) =>
      note(request) &&
      tunnel(
        socket.on('end', () => socket.end()),
        request,
      ),
  );
  return Object.assign(await listening(t, server), { seen });
}

function connectThrough(socket, request) {
  const target = net.connect(Number(request.url.split(':')[1]), '127.0.0.1').on('error', () => socket.destroy());
  socket.write('HTTP/1.1 200 OK\r\n\r\n');
  socket.pipe(target).pipe(socket);
}

/** What a program prints for two requests to `url`: each body, or the code of the error. */
async function fetchTwice(url, env, { tls = true, flags, first = '' } = {}) {
  const source = `
    import http from 'node:http';
    import { request } from 'asyncio-ts/http';
    const get = () => request('${url}', { tls: ${JSON.stringify(tls)} }).then((got) => got.text(), (error) => error.code);
    const before = await get();
    ${first}
    console.log(before, await get());
  `;
  const { stdout, stderr, code } = await runProgram(source, { flags, env: { ...UNSET, ...env } });
  assert.equal(code, 0, stderr);
  return stdout.trim();
}

const origin = (_, response) => response.end('origin');

test('as for Node, a proxy in the environment is not used unless that is asked for', async (t) => {
  const [proxy, { url }] = [await startProxy(t), await nodeServer(t, origin)];
  assert.equal(await fetchTwice(url, { HTTP_PROXY: proxy.url }), 'origin origin');
});

testWithProxies('HTTP_PROXY and NO_PROXY are obeyed when Node obeys them', async (t) => {
  const [proxy, { url }] = [await startProxy(t), await nodeServer(t, origin)];
  const env = { NODE_USE_ENV_PROXY: '1', HTTP_PROXY: proxy.url.replace('//', '//ann:secret@') };
  assert.equal(await fetchTwice(`${url}/a?b`, env), 'proxy proxy');
  assert.deepEqual([proxy.seen[0], proxy.accepted], [['GET', `${url}/a?b`, `Basic ${btoa('ann:secret')}`], 1]);
  assert.equal(await fetchTwice(url, { ...env, NO_PROXY: '127.0.0.1' }), 'origin origin');
  assert.equal(await fetchTwice(url, { http_proxy: proxy.url }, { flags: ['--use-env-proxy'] }), 'proxy proxy');
});

if (http.setGlobalProxyFromEnv) {
  test('a proxy that is set while the program runs is obeyed', async (t) => {
    const [proxy, { url }] = [await startProxy(t), await nodeServer(t, origin)];
    const first = `http.setGlobalProxyFromEnv({ HTTP_PROXY: '${proxy.url}' });`;
    assert.equal(await fetchTwice(url, {}, { first }), 'origin proxy');
  });
}

testWithProxies(
  'HTTPS_PROXY gives one tunnel for many requests, and the certificate is still checked',
  needs('openssl'),
  async (t) => {
    const { ca, server } = certificates();
    const [proxy, { url, port }] = [await startProxy(t), await tlsServer(t, server, origin)];
    const env = { NODE_USE_ENV_PROXY: '1', HTTPS_PROXY: proxy.url };
    assert.equal(await fetchTwice(url, env, { tls: { ca: String(ca) } }), 'origin origin');
    assert.deepEqual(proxy.seen, [['CONNECT', `127.0.0.1:${port}`, undefined]]);
    assert.match(await fetchTwice(url, env), /^UNABLE_TO_VERIFY|^SELF_SIGNED/);
  },
);

for (const [stage, reply, expected] of [
  ['is cancelled before the proxy answers', '', 'CancelledError'],
  ['is cancelled in its handshake', 'HTTP/1.1 200 OK\r\n\r\n', 'CancelledError'],
  ['is refused', 'HTTP/1.1 407 Who\r\n\r\n', 'ERR_PROXY_TUNNEL'],
]) {
  testWithProxies(`a tunnel that ${stage} is closed`, async (t) => {
    const proxy = await startProxy(t, (socket) => socket.resume().write(reply));
    const source = `
      import { createTask } from 'asyncio-ts';
      import { request } from 'asyncio-ts/http';
      const task = createTask(() => request('https://127.0.0.1:${proxy.port}'));
      process.stdin.on('data', () => task.cancel());
      await task.catch((error) => console.log(error.code ?? error.name));
    `;
    const program = startProgram(source, { env: { ...UNSET, NODE_USE_ENV_PROXY: '1', HTTPS_PROXY: proxy.url } });
    t.after(() => program.child.kill());
    await until(() => proxy.seen.length === 1);
    if (reply.includes('200')) await until(() => [...proxy.sockets][0].bytesRead > 200);
    if (expected === 'CancelledError') program.child.stdin.write('cancel');
    await program.printed(expected);
    await until(() => proxy.sockets.size === 0);
    program.child.stdin.end();
    assert.equal((await program.ended).code, 0);
  });
}

if (http.setGlobalProxyFromEnv) {
  test('a proxy that setGlobalProxyFromEnv sets for https alone is used', async (t) => {
    const proxy = await startProxy(t, (socket) => socket.resume().write('HTTP/1.1 407 Who\r\n\r\n'));
    const target = await nodeServer(t, () => {});
    const first = `http.setGlobalProxyFromEnv({ HTTPS_PROXY: '${proxy.url}' });`;
    assert.match(await fetchTwice(`https://127.0.0.1:${target.port}`, {}, { first }), /^\w+ ERR_PROXY_TUNNEL$/);
    assert.deepEqual([proxy.seen.length, target.accepted], [1, 1]);
  });
}
