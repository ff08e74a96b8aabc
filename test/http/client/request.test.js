import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { allTasks, Queue, StreamReader } from 'asyncio-ts';
import { request } from 'asyncio-ts/http';
import { alsoSimulated } from '../../support/networks.js';
import { runProgram } from '../../support/program.js';
import { check, mirror, nodeServer, rawServer, settled, until } from '../support.js';

alsoSimulated();

const mirrored = async (url, options) => (await request(url, options)).json();

check('a response has its status, headers, URL and body, whatever the status', async (t) => {
  const { url } = await nodeServer(t, (_, response) => response.writeHead(404, { 'X-Kind': 'a' }).end('{"a":"é"}'));
  const response = await request(new URL(`${url}/a b?c=é#part`));
  assert.deepEqual([response.status, response.statusText, response.ok], [404, 'Not Found', false]);
  assert.deepEqual([response.headers['x-kind'], response.url], ['a', `${url}/a%20b?c=%C3%A9`]);
  assert.deepEqual(await response.json(), { a: 'é' });
  assert.deepEqual(await response.bytes(), Buffer.from('{"a":"é"}'));
});

for (const [framing, text] of Object.entries({
  sized: 'HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\none\ntwo\n',
  chunked: 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\non\r\n6\r\ne\ntwo\n\r\n0\r\n\r\n',
  'ended by closing': 'HTTP/1.0 200 OK\r\n\r\none\ntwo\n',
  'after an interim response': 'HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\n\r\none\ntwo\n',
})) {
  check(`a body can be ${framing}`, async (t) => {
    const { url } = await rawServer(t, (socket) => socket.end(text));
    const { body } = await request(url);
    assert.deepEqual([`${await body.readline()}`, `${await body.read()}`], ['one\n', 'two\n']);
  });
}

check('a body that is cut short is an error, every time it is read', async (t) => {
  for (const head of ['Content-Length: 9\r\n\r\nabc', 'Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n']) {
    const { url } = await rawServer(t, (socket) => socket.end(`HTTP/1.1 200 OK\r\n${head}`));
    const response = await request(url);
    await assert.rejects(response.text(), { code: 'ECONNRESET', message: /cut short/ });
    await assert.rejects(response.bytes(), { code: 'ECONNRESET' });
    await assert.rejects(response.body.read(), { code: 'ECONNRESET' });
  }
});

check('a reset is not the end of a body that has no length', async (t) => {
  const peer = await rawServer(t, (socket) => socket.write('HTTP/1.0 200 OK\r\n\r\nabc'));
  const response = await request(peer.url);
  for (const socket of peer.sockets) socket.resetAndDestroy();
  await assert.rejects(response.text(), { code: 'ECONNRESET' });
  const hasty = await rawServer(t, (socket) =>
    socket.write('HTTP/1.0 200 OK\r\n\r\nabc', () => socket.resetAndDestroy()),
  );
  await assert.rejects(async () => (await request(hasty.url)).text(), { code: 'ECONNRESET' });
});

check("a server that is absent, silent or speaks no HTTP gives an error with Node's code", async (t) => {
  for (const [reply, code] of [
    ['', 'ECONNRESET'],
    ['nonsense\r\n\r\n', 'HPE_INVALID_CONSTANT'],
    [`HTTP/1.1 200 OK\r\nA: ${'a'.repeat(100_000)}\r\n\r\n`, 'HPE_HEADER_OVERFLOW'],
    ['HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n', 'ECONNRESET'],
  ]) {
    await assert.rejects(request((await rawServer(t, (socket) => socket.end(reply))).url), { code });
  }
  const gone = await nodeServer(t, mirror);
  gone.server.close();
  await assert.rejects(request(gone.url), { code: 'ECONNREFUSED' });
});

check('requests in a row share one connection, even if a short body goes unread', async (t) => {
  const peer = await nodeServer(t, (_, response) => response.setHeader('content-length', 2).end('{}'));
  for (let i = 0; i < 5; i++) await mirrored(peer.url, { body: 'x' });
  for (let i = 0; i < 5; i++) await request(peer.url, { method: 'HEAD' });
  await request(peer.url);
  await mirrored(peer.url);
  assert.equal(peer.accepted, 1);
});

check('a request that meets a stale connection is sent again only if that is harmless', async (t) => {
  const served = new WeakSet();
  const { url } = await nodeServer(t, (incoming, response) => {
    if (served.has(incoming.socket)) return incoming.socket.destroy();
    served.add(incoming.socket);
    mirror(incoming, response);
  });
  await mirrored(url);
  assert.equal((await mirrored(url, { method: 'PUT', body: 'again' })).body, 'again');
  await mirrored(url);
  await assert.rejects(request(url, { method: 'POST', body: 'once' }), { code: 'ECONNRESET' });
});

check('bytes and text are sent with their length, and any async iterable in chunks', async (t) => {
  const { url } = await nodeServer(t, mirror);
  const text = await mirrored(url, { body: 'é' });
  assert.deepEqual([text.method, text.body, text.headers['content-length']], ['POST', 'é', '2']);
  assert.equal((await mirrored(url, { method: 'delete', body: new Uint8Array([0, 97, 98]).subarray(1) })).body, 'ab');

  const long = 'x'.repeat(200_000);
  const reader = new StreamReader();
  reader.feedData(Buffer.from(long));
  reader.feedEof();
  async function* reusing() {
    const buffer = Buffer.alloc(1);
    for (const letter of 'abc') yield buffer.fill(letter);
    yield '';
    yield 'é';
  }
  for (const [body, expected] of [
    [reusing(), 'abcé'],
    [Readable.from(['a', 'b']), 'ab'],
    [new Blob(['web']).stream(), 'web'],
    [reader, long],
  ]) {
    const seen = await mirrored(url, { method: 'DELETE', body });
    assert.deepEqual([seen.body, seen.headers['transfer-encoding']], [expected, 'chunked']);
  }
});

check('a response can be read while the request is still being sent', async (t) => {
  const { url } = await nodeServer(t, (incoming, response) => incoming.pipe(response));
  const queue = new Queue();
  queue.putNowait('one\n');
  const { body } = await request(url, { body: queue });
  assert.equal(`${await body.readline()}`, 'one\n');
  queue.putNowait('two\n');
  queue.shutdown();
  assert.equal(`${await body.read()}`, 'two\n');
});

check('a source that fails, or breaks its promised length, fails the request on both sides', async (t) => {
  let whole = 0;
  const peer = await nodeServer(t, (incoming) => incoming.on('end', () => whole++).resume());
  async function* failing() {
    yield 'a';
    throw new Error('disk failed');
  }
  const sized = (length) => ({ body: Readable.from(['abc']), headers: { 'content-length': length } });
  await assert.rejects(request(peer.url, { body: failing() }), /disk failed/);
  await assert.rejects(request(peer.url, { body: Readable.from([1]) }), /yielded 1/);
  await assert.rejects(request(peer.url, sized(2)), /Content-Length is 2/);
  await assert.rejects(request(peer.url, sized(4)), /Content-Length is 4/);
  await until(() => peer.sockets.size === 0);
  assert.equal(whole, 0);
});

check('a source is asked for no more than the server reads, and is closed by an early answer', async (t) => {
  let answer;
  let chunks = 0;
  let closed = false;
  const { url } = await nodeServer(t, (_, response) => (answer = () => response.writeHead(413).end('enough')));
  async function* endless() {
    try {
      for (; ; chunks++) yield Buffer.alloc(65536);
    } finally {
      closed = true;
    }
  }
  const pending = request(url, { body: endless() });
  await until(() => answer !== undefined);
  assert.ok((await settled(() => chunks)) < 500);
  answer();
  assert.equal(await (await pending).text(), 'enough');
  await until(() => closed && allTasks().size === 1);
});

check('a body that is not read slows the server, and nothing is lost', async (t) => {
  const block = randomBytes(65536);
  let sent = 0;
  function* blocks() {
    for (; sent < 1000; sent++) yield block;
  }
  const { url } = await nodeServer(t, (_, response) => Readable.from(blocks(), { objectMode: false }).pipe(response));
  const { body } = await request(url, { maxBodySize: 1 });
  assert.ok((await settled(() => sent)) < 500);
  for (let i = 0; i < 1000; i++) assert.ok(block.equals(await body.readexactly(block.length)));
  assert.equal((await body.read()).length, 0);
});

check('headers come as an object or as pairs, and replace the defaults in any case', async (t) => {
  const { url } = await nodeServer(t, mirror);
  const pairs = [
    ['User-Agent', 'mine'],
    ['X-A', '1'],
    ['x-a', '2'],
  ];
  for (const headers of [{ 'USER-AGENT': 'mine', 'x-a': [1, '2'], no: undefined }, pairs, new Headers(pairs)]) {
    const seen = (await mirrored(url, { headers })).headers;
    assert.deepEqual([seen['user-agent'], seen['x-a'], seen.no], ['mine', '1, 2', undefined]);
  }
});

check('bad arguments are refused before anything is sent', async (t) => {
  const peer = await nodeServer(t, mirror);
  for (const url of ['/path', 'ftp://127.0.0.1/', undefined]) await assert.rejects(request(url), /http: or https: URL/);
  for (const [options, expected] of [
    [{ headers: { a: 'b\r\nc: d' } }, { code: 'ERR_INVALID_CHAR' }],
    [{ headers: { a: ['b', 'c\nd'] } }, { code: 'ERR_INVALID_CHAR' }],
    [{ headers: { 'a\r\nb': 'c' } }, { code: 'ERR_INVALID_HTTP_TOKEN' }],
    [{ method: 'GET / HTTP/1.1\r\n' }, { code: 'ERR_INVALID_HTTP_TOKEN' }],
    [{ method: 5 }, /needs a method/],
    [{ headers: 'a: b' }, /needs headers/],
    [{ headers: ['a', 'b'] }, /needs headers/],
    [{ headers: { a: {} } }, /The header a got/],
    [{ body: { a: 1 } }, /JSON.stringify/],
    [{ body: 'abc', headers: { 'content-length': 2 } }, /Content-Length is 2/],
    [{ maxRedirects: -1 }, /maxRedirects/],
    [{ maxBodySize: '1' }, /maxBodySize/],
    [{ tls: 'yes' }, /tls option/],
    [{ timeout: 5 }, /timeout\(ms/],
    [{ signal: new AbortController().signal }, /cancelOn\(signal/],
    [{ redirect: 'manual' }, /maxRedirects: 0/],
    [{ json: {} }, /JSON.stringify/],
    [{ body: 'a', headers: { 'content-length': 1, 'transfer-encoding': 'chunked' } }, /both Content-Length/],
    [null, /options object/],
  ]) {
    await assert.rejects(request(peer.url, options), expected);
  }
  assert.equal(peer.accepted, 0);
});

test('an idle connection does not keep Node alive', async (t) => {
  const { url } = await nodeServer(t, mirror);
  const { stdout } = await runProgram(`
    import { request } from 'asyncio-ts/http';
    await (await request('${url}')).text();
    setTimeout(() => console.log('still alive'), 2000).unref();
    console.log('done');
  `);
  assert.equal(stdout, 'done\n');
});

check('a URL that is refused is shown without its credentials', async () => {
  for (const url of ['ftp://a:secret@127.0.0.1', 'a:secret@127.0.0.1', new URL('ws://a:secret@127.0.0.1')]) {
    await assert.rejects(request(url), ({ message }) => message.includes('@127.0.0.1') && !message.includes('secret'));
  }
});

check('a malformed chunk is an error that names the fault', async (t) => {
  const { url } = await rawServer(t, (socket) =>
    socket.write('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\nzz\r\n'),
  );
  await assert.rejects((await request(url)).text(), /cut short: .*chunk size/);
});
