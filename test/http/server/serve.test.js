import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { allTasks, currentTask, Event, Server, sleep, timeout } from 'asyncio-ts';
import { HttpError, request, serve } from 'asyncio-ts/http';
import { ifSlow } from '../../support/long.js';
import { alsoSimulated } from '../../support/networks.js';
import { collectReports } from '../../support/virtual.js';
import { afterPolls, check, dial, get, hang, LOCAL, serving, settled, until } from '../support.js';

const slowWhenSimulated = ['plain', 'compressed'].map(
  (kind) => `a ${kind} stream that only writes lets timers run, and stops when its client leaves`,
);
alsoSimulated({ except: process.env.LONG ? [] : slowWhenSimulated });

const CLOSE = 'Connection: close\r\n';
const post = (length, body) => `POST / HTTP/1.1\r\nHost: test\r\nContent-Length: ${length}\r\n\r\n${body}`;

check("a handler is a task of the stream Server, and uses node:http's spellings", async () => {
  const store = new AsyncLocalStorage();
  const { server, url } = await store.run('outer', serving, async (incoming, response) => {
    const { method, httpVersion, headers, socket } = incoming;
    response.statusCode = 201;
    response.setHeader('X-A', 'a').setHeader('X-Gone', 'b').appendHeader('X-A', 'c').removeHeader('x-gone');
    assert.deepEqual([response.getHeader('x-a'), response.hasHeader('x-gone')], [['a', 'c'], false]);
    await response.write(`${method} ${incoming.url} ${httpVersion} ${headers['x-b']} ${socket.remoteAddress} `);
    assert.ok(response.headersSent && !response.writableEnded);
    response.end(Buffer.from(`${await incoming.text()} ${currentTask().getName()} ${store.getStore()}`));
  });
  assert.ok(server instanceof Server);
  const response = await fetch(`${url}/a?b`, { method: 'PUT', headers: { 'x-b': 'b' }, body: 'body' });
  assert.deepEqual([response.status, response.headers.get('x-a')], [201, 'a, c']);
  assert.equal(await response.text(), 'PUT /a?b 1.1 b 127.0.0.1 body PUT /a outer');
});

check("writeHead takes each of Node's forms, and a response ends with its handler", async () => {
  const forms = [
    [202, { 'X-A': ['1', '2'] }],
    [202, 'Fine', ['X-A', '1', 'X-A', '2']],
    [202, new Map([['X-A', ['1', '2']]])],
    [
      202,
      undefined,
      [
        ['X-A', '1'],
        ['X-A', '2'],
      ],
    ],
  ];
  const { url } = await serving(async (incoming, response) => {
    response.setHeader('x-a', 'old').writeHead(...forms[incoming.url.slice(1)]);
    assert.equal((await incoming.body.read()).length, 0);
  });
  for (const [index, [, phrase]] of forms.entries()) {
    const { status, statusText, headers } = await request(`${url}/${index}`);
    assert.deepEqual([status, statusText], [202, phrase === 'Fine' ? phrase : 'Accepted']);
    assert.deepEqual([headers['x-a'], headers['content-length']], ['1, 2', '0']);
  }
});

check('an HttpError gives its status and message, and any other error a bare 500 and a report', async () => {
  const reports = collectReports();
  const errors = [
    new HttpError(404),
    new HttpError(409, '<b>é', { headers: { 'X-B': 'b' } }),
    new Error('secret'),
    null,
  ];
  const { url } = await serving((incoming, response) => {
    response.writeHead(200, 'Great', { 'content-length': 1, 'content-type': 'text/html', etag: '"a"', 'x-id': '7' });
    throw errors[incoming.url.slice(1)];
  });
  const seen = [];
  for (const index of errors.keys()) {
    const response = await request(`${url}/${index}`);
    const { etag, 'content-type': type, 'x-id': id, 'x-b': extra } = response.headers;
    assert.deepEqual([etag, type, id], [undefined, 'text/plain; charset=utf-8', '7']);
    seen.push([response.status, await response.text(), extra]);
  }
  const bare = [500, 'Internal Server Error', undefined];
  assert.deepEqual(seen, [[404, 'Not Found', undefined], [409, '<b>é', 'b'], bare, bare]);
  assert.deepEqual(
    reports.map(({ exception, task }) => [exception, task.getName()]),
    [
      [errors[2], 'GET /2'],
      [null, 'GET /3'],
    ],
  );
});

check('a response that fails half-way never looks complete', async () => {
  const reports = collectReports();
  const { url, port } = await serving(async (incoming, response) => {
    if (incoming.url === '/short') response.setHeader('content-length', 9);
    await response.write('half');
    if (incoming.url !== '/short') throw new Error('broken');
  });
  for (const path of ['/', '/short']) await assert.rejects((await request(url + path)).text(), /cut short/);
  const old = dial(port, 'GET / HTTP/1.0\r\n\r\n');
  await old.closed;
  assert.deepEqual([old.received.slice(-4), reports.length], ['half', 3]);
});

check('misuse of a response throws in the handler, and CR or LF never reaches the client', async () => {
  const reports = collectReports();
  const mistakes = [
    (response) => response.setHeader('a', 'b\r\nInjected: 1'),
    (response) => response.setHeader('a\nInjected', '1'),
    (response) => response.writeHead(200, { a: ['b', '\rInjected: 1'] }),
    (response) => response.writeHead(200, 'OK\r\nInjected: 1'),
    (response) => Object.assign(response, { statusMessage: 'OK\r\nInjected: 1' }),
    (response) => Object.assign(response, { statusCode: 'teapot' }),
    (response) => response.writeHead(100).end(),
    (response) => response.write({ a: 1 }),
    (response) => response.end(42),
    (response) => response.end('a', () => {}),
    (response) => response.setHeader('content-length', 1).end('too long'),
  ];
  for (const compress of [false, true]) {
    const { port } = await serving((incoming, response) => mistakes[incoming.url.slice(1)](response), { compress });
    for (const [index, mistake] of mistakes.entries()) {
      const received = await dial(port, get(`/${index}`, CLOSE)).closed;
      assert.match(received, /^HTTP\/1.1 500 Internal Server Error\r\n.*\r\n\r\nInternal Server Error$/s, `${mistake}`);
      assert.doesNotMatch(received, /Injected/);
    }
  }
  assert.equal(reports.length, 2 * mistakes.length);
});

check('HEAD gets the length that GET would, and no body', async () => {
  const { port } = await serving((_, response) => response.end('four'));
  const received = await dial(port, get('/', CLOSE).replace('GET', 'HEAD')).closed;
  assert.match(received, /content-length: 4\r\n.*\r\n\r\n$/s);
});

check('a response that has ended takes no more', async () => {
  let kept;
  const { url } = await serving((_, response) => {
    kept = response;
    response.end('e9', 'hex');
    response.end();
  });
  assert.deepEqual([...(await (await request(url)).bytes())], [0xe9]);
  assert.throws(() => kept.write('a'), { name: 'InvalidStateError' });
  assert.throws(() => kept.end('a'), { name: 'InvalidStateError' });
  assert.throws(() => kept.writeHead(500), { name: 'InvalidStateError' });
});

for (const compress of [false, true]) {
  const kind = compress ? 'compressed' : 'plain';

  (compress ? ifSlow(check) : check)(
    `a ${kind} stream waits for a slow client, and its buffer can be reused`,
    async () => {
      const block = crypto.getRandomValues(Buffer.alloc(65536));
      let sent = 0;
      const handler = async (_, response) => {
        for (const buffer = Buffer.from(block); sent < 400; sent++) {
          buffer.writeUInt16BE(sent);
          const written = response.write(buffer);
          buffer.writeUInt16BE(9999);
          await written;
        }
        await response.end();
      };
      const { url } = await serving(handler, { compress });
      const { body } = await request(url, { headers: { 'accept-encoding': 'gzip' } });
      assert.ok((await settled(() => sent)) < 400);
      for (let i = 0; i < 400; i++) assert.equal((await body.readexactly(65536)).readUInt16BE(), i);
      assert.equal((await body.read()).length, 0);
    },
  );

  check(`a ${kind} stream that only writes lets timers run, and stops when its client leaves`, async () => {
    const log = [];
    const handler = async (_, response) => {
      try {
        for (;;) await response.write('data');
      } catch (error) {
        log.push(error.name, await response.write('more').catch((again) => again.code));
        await response.write('more');
      }
    };
    const { port } = await serving(handler, { compress });
    for (const method of ['GET', 'HEAD']) {
      const client = dial(port, get('/', 'Accept-Encoding: gzip\r\n').replace('GET', method));
      await until(() => client.received !== '');
      await afterPolls();
      client.socket.destroy();
      await until(() => allTasks().size === 1);
      assert.deepEqual(log.splice(0), ['CancelledError', 'ECONNRESET']);
    }
  });
}

check('a write whose wait timed out is still sent, once', async () => {
  const timedOut = new Event();
  const { url } = await serving(async (_, response) => {
    await assert.rejects(timeout(5, () => response.write(Buffer.alloc(3e7))));
    timedOut.set();
    await Promise.all([response.write('a'), response.write('b')]);
  });
  const response = await request(url);
  await timedOut.wait();
  assert.equal((await response.bytes()).length, 3e7 + 2);
});

check("Node's streams can be piped to the raw response", async () => {
  const { url } = await serving((_, response) => pipeline(Readable.from(['a', 'b']), response.raw));
  assert.equal(await (await request(url)).text(), 'ab');
});

check('a handler is cancelled when its client leaves, and not when the exchange merely ends', async () => {
  const log = [];
  const closed = new Event();
  const { port } = await serving(async (incoming, response) => {
    if (incoming.method === 'GET') return hang(log);
    await afterPolls();
    await response.end('done');
    await closed.wait();
    log.push(await incoming.text());
  });
  const leaver = dial(port, get());
  await until(() => log.length === 1);
  leaver.socket.destroy();
  await until(() => log.length === 2);
  assert.match(await dial(port, post(4, 'late').replace('\r\n', `\r\n${CLOSE}`)).closed, /done$/);
  await afterPolls();
  closed.set();
  await until(() => allTasks().size === 1);
  assert.deepEqual(log, ['started', 'CancelledError', 'late']);
});

check('a client that resets just before the response is ended is no error of the handler', async () => {
  const log = [];
  const { port } = await serving(async (_, response) => {
    client.socket.resetAndDestroy();
    try {
      await response.end('late');
    } catch (error) {
      log.push(error.code);
      throw error;
    }
  });
  let client;
  // Only a warm handler ends before Node has destroyed the socket.
  for (let i = 0; i < 20; i++) {
    client = dial(port, get());
    await until(() => log.length === 1 && allTasks().size === 1);
    assert.deepEqual(log.splice(0), ['ECONNRESET']);
  }
});

check("a request's body that is cut short is never a short success, even after the response", async () => {
  const log = [];
  const { port } = await serving(async (incoming, response) => {
    if (incoming.url === '/early') response.end();
    log.push('reading');
    for (let i = 0; i < 2; i++) log.push(await incoming.text().catch((error) => error.code ?? error.name));
  });
  for (const [path, first] of [
    ['/', 'CancelledError'],
    ['/early', 'ECONNRESET'],
  ]) {
    const client = dial(port, post(9, 'abc').replace('/', path));
    await until(() => log.length === 1);
    client.socket.end();
    await until(() => log.length === 3);
    assert.deepEqual(log.splice(0), ['reading', first, 'ECONNRESET']);
  }
});

check('a text() that timed out keeps what it had read', async () => {
  const { port } = await serving(async (incoming, response) => {
    await assert.rejects(timeout(20, () => incoming.text()));
    client.socket.write('def');
    response.end(await incoming.text());
  });
  const client = dial(port, post(6, 'abc'));
  await until(() => client.received.endsWith('abcdef'));
});

check('an unread body slows its sender, and is dropped once the handler ends', async () => {
  const done = new Event();
  const { port } = await serving(async (incoming, response) =>
    response.end(await done.wait().then(() => incoming.url)),
  );
  const client = dial(port, post(3e7, ''));
  for (let i = 0; i < 300; i++) client.socket.write(Buffer.alloc(1e5));
  client.socket.write(get('/next', CLOSE));
  assert.ok((await settled(() => client.socket.writableLength)) > 1e7);
  done.set();
  assert.match(await client.closed, /\/next$/);
});

check('pipelined requests are answered in order, and only so many run at once', async () => {
  const go = new Event();
  const { port } = await serving(async (incoming, response) => {
    await go.wait();
    await sleep(incoming.url === '/0' ? 10 : 0);
    await response.end(`<${incoming.url}>`);
  });
  const paths = Array.from({ length: 130 }, (_, i) => `/${i}`);
  const client = dial(port, paths.map((path) => get(path, path === '/129' ? CLOSE : '')).join(''));
  await until(() => allTasks().size > 128);
  assert.equal(await settled(() => allTasks().size), 129);
  go.set();
  const answers = (await client.closed).match(/<.*?>|1.1 503/g);
  assert.deepEqual(answers, [...paths.slice(0, 128).map((path) => `<${path}>`), '1.1 503', '1.1 503']);
});

check('malformed requests get 400, oversized headers 431, and stalled senders 408', async () => {
  const handler = async (incoming, response) => response.end(await incoming.text());
  const { port } = await serving(handler, { maxHeaderSize: 1000 });
  const hasty = await serving(handler, { requestTimeout: 100 });
  const chunked = 'POST / HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n';
  const cases = [
    [port, 'nonsense\r\n\r\n', 400],
    [port, 'GET / HTTP/1.1\r\n\r\n', 400],
    [port, get('/', 'Bad Name: 1\r\n'), 400],
    [port, `${chunked}\r\nzz\r\n`, 400],
    [port, `${chunked}Content-Length: 1\r\n\r\n`, 400],
    [port, get('/', `A: ${'a'.repeat(2000)}\r\n`), 431],
    [hasty.port, '', 408],
    [hasty.port, 'GET / HT', 408],
    [hasty.port, post(9, 'abc'), 408],
  ];
  const answers = await Promise.all(cases.map(([to, text]) => dial(to, text).closed));
  assert.deepEqual(
    answers.map((answer) => Number(answer.split(' ')[1])),
    cases.map(([, , status]) => status),
  );
  await until(() => allTasks().size === 1);
});

check('a client that stops reading a response whose handler has ended is dropped', async () => {
  const log = [];
  const options = { sendTimeout: 50, accessLog: (entry) => log.push(entry) };
  const { port } = await serving((_, response) => void response.end(Buffer.alloc(3e7)), options);
  const { socket } = dial(port, get());
  socket.pause();
  await until(() => log.length === 1);
  assert.equal(log[0].complete, false);
  socket.destroy();
});

check('the access log has each request once, and its failure harms none', async () => {
  const reports = collectReports();
  const entries = [];
  const accessLog = (entry) => {
    entries.push(entry);
    if (entries.length === 1) throw new Error('disk full');
  };
  const handler = async (incoming, response) => {
    if (incoming.url === '/missing') throw new HttpError(404);
    await sleep(incoming.url === '/left' ? Infinity : 20);
    response.end('é');
  };
  const { url, port } = await serving(handler, { accessLog });
  for (const path of ['/?a', '/missing']) await (await request(url + path)).text();
  const { socket } = dial(port, get('/left'));
  await until(() => allTasks().size === 2);
  socket.destroy();
  await until(() => entries.length === 3);
  assert.deepEqual(
    entries.map(({ method, url, status, bytes, complete, remoteAddress }) => [
      method,
      url,
      status,
      bytes,
      complete,
      remoteAddress,
    ]),
    [
      ['GET', '/?a', 200, 2, true, LOCAL.host],
      ['GET', '/missing', 404, 9, true, LOCAL.host],
      ['GET', '/left', null, 0, false, LOCAL.host],
    ],
  );
  assert.ok(entries[0].duration >= 19 && entries[0].headers['user-agent'] === 'asyncio-ts');
  assert.deepEqual(
    reports.map(({ exception }) => exception.message),
    ['disk full'],
  );
});

check('compression follows what the client accepts and what the response is', async () => {
  const text = 'compressible '.repeat(200);
  const handler = (incoming, response) => {
    const { size, status = 200, ...headers } = JSON.parse(incoming.headers['x-reply']);
    response.writeHead(status, { etag: '"a"', ...headers }).end(text.slice(0, size));
  };
  const { url } = await serving(handler, { compress: true });
  for (const [accepted, reply, coding] of [
    ['gzip, deflate, br', { 'content-length': text.length }, 'br'],
    ['br;q=0.5, GZIP', { 'content-type': 'application/ld+json; charset=utf-8' }, 'gzip'],
    ['*, br;q=0, gzip; q=0', { 'content-type': 'text/html' }, 'deflate'],
    ['gzip;q=0.1, identity', {}],
    ['', {}],
    ['gzip', { size: 100 }],
    ['gzip', { status: 206 }],
    ['gzip', { 'content-type': 'image/png' }],
    ['gzip', { 'cache-control': 'no-transform' }],
  ]) {
    const response = await request(url, { headers: { 'accept-encoding': accepted, 'x-reply': JSON.stringify(reply) } });
    assert.equal(await response.text(), text.slice(0, reply.size));
    assert.deepEqual([response.headers['content-encoding'], response.headers.etag], [coding, coding ? 'W/"a"' : '"a"']);
    if (coding || accepted === '') assert.equal(response.headers.vary, 'Accept-Encoding');
  }
});

check('headers and each write of a compressed stream arrive at once', async () => {
  const { url } = await serving(
    async (incoming, response) => {
      response.flushHeaders();
      for await (const line of incoming.body) await response.write(line);
    },
    { compress: true },
  );
  for (const coding of ['gzip', 'deflate', 'br']) {
    const source = new Readable({ read() {} });
    const { headers, body } = await request(url, { body: source, headers: { 'accept-encoding': coding } });
    source.push('ping\n');
    assert.deepEqual([headers['content-encoding'], `${await body.readline()}`], [coding, 'ping\n']);
    source.push(null);
    assert.equal((await body.read()).length, 0);
  }
});

check('serve refuses bad options, and a port that is taken', async () => {
  const handler = () => {};
  await assert.rejects(serve('handler', LOCAL), /needs a handler/);
  await assert.rejects(serve(handler), /options object/);
  await assert.rejects(serve(handler, { port: 0 }), /host/);
  for (const name of [
    'maxBodySize',
    'maxHeaderSize',
    'headersTimeout',
    'requestTimeout',
    'keepAliveTimeout',
    'sendTimeout',
    'accessLog',
    'compress',
    'limit',
  ]) {
    await assert.rejects(serve(handler, { ...LOCAL, [name]: -1 }), new RegExp(name));
  }
  const { port } = await serving(handler, { requestTimeout: Infinity, headersTimeout: 0.5, maxBodySize: Infinity });
  await assert.rejects(serve(handler, { ...LOCAL, port }), { code: 'EADDRINUSE' });
});

check('an HttpError is answered in full, whatever its headers say of another body or come to hold', async () => {
  const { url, server } = await serving((incoming) => {
    const headers = { trailer: 'a', 'transfer-encoding': 'chunked', 'content-encoding': 'gzip', 'content-length': 1 };
    const error = new HttpError(502, 'upstream', { headers });
    if (incoming.url === '/changed') error.headers.late = 'a\r\nb';
    throw error;
  });
  const [proxied, changed] = [await request(url), await request(`${url}/changed`)];
  assert.deepEqual([proxied.status, await proxied.text()], [502, 'upstream']);
  assert.deepEqual([changed.status, await changed.text()], [500, 'Internal Server Error']);
  await server.close();
});

check('a read in clean-up never waits for a body that arrived in full before its client left', async () => {
  let outcome;
  let raw;
  const handler = async (incoming) => {
    raw = incoming.raw;
    await sleep(Infinity).catch(() => {});
    outcome = await incoming.text().catch((error) => error.code);
  };
  const { port } = await serving(handler, { limit: 2 });
  const { socket } = dial(port, 'PUT / HTTP/1.1\r\nHost: test\r\nContent-Length: 10\r\n\r\nfirst');
  await until(() => raw?.isPaused());
  socket.write('later');
  await until(() => raw.complete);
  socket.destroy();
  await until(() => outcome !== undefined);
  assert.equal(outcome, 'ECONNRESET');
});

check('a handler reads back the status and the headers that it has set', async () => {
  const { url } = await serving((_, response) => {
    response.statusCode = 202;
    response.statusMessage = 'Noted';
    response.setHeader('X-Job', '7');
    response.end(JSON.stringify([response.statusCode, response.statusMessage, response.getHeaders()]));
  });
  assert.deepEqual(await (await request(url)).json(), [202, 'Noted', { 'x-job': '7' }]);
});
