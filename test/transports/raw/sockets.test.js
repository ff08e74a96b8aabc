import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import {
  CancelledError,
  createTask,
  formatTaskTree,
  gather,
  InvalidStateError,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import {
  addReader,
  removeReader,
  sockAccept,
  sockAddress,
  sockBind,
  sockClose,
  sockConnect,
  socket,
  socketpair,
  sockListen,
  sockRecv,
  sockRecvfrom,
  sockRecvfromInto,
  sockRecvInto,
  sockSend,
  sockSendall,
  sockSendto,
  sockShutdown,
} from 'asyncio-ts/lowlevel';
import { strictRun } from '../../support/virtual.js';
import { listen, open, openDescriptors, pair } from './support.js';

async function* chunks(fd) {
  for (let data = await sockRecv(fd, 65536); data.length > 0; data = await sockRecv(fd, 65536)) yield data;
}

async function echo(fd) {
  try {
    for await (const data of chunks(fd)) await sockSendall(fd, data);
  } finally {
    sockClose(fd);
  }
}

test('an echo server made only of sock* calls serves node:net clients', (t) =>
  strictRun(async () => {
    const server = open(t);
    const address = listen(server);
    createTask(async () => {
      for (;;) {
        const [fd] = await sockAccept(server);
        createTask(() => echo(fd));
      }
    });
    const sent = Array.from({ length: 20 }, (_, index) => randomBytes(index === 0 ? 16e6 : index * 1000));
    const received = await Promise.all(sent.map((data) => buffer(connect(address).end(data))));
    assert.ok(received.every((data, index) => data.equals(sent[index])));
  }));

const hasIPv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));

for (const [family, local] of [
  [4, { host: '127.0.0.1', port: 0 }],
  ...(hasIPv6 ? [[6, { host: '::1', port: 0 }]] : []),
  ['unix', { path: `\0asyncio-ts-test-${process.pid}` }],
]) {
  test(`sockets of family ${family} connect, and know both addresses`, (t) =>
    strictRun(async () => {
      const [server, client] = [open(t, { family }), open(t, { family })];
      const address = listen(server, local);
      assert.deepEqual([address.host, address.path], [local.host, local.path]);
      const [[fd, peer]] = await gather([() => sockAccept(server), () => sockConnect(client, address)]);
      assert.deepEqual(peer, sockAddress(client));
      await sockSendall(client, 'héllo');
      sockShutdown(client);
      await echo(fd);
      assert.equal(String(await buffer(chunks(client))), 'héllo');
    }));
}

test('sockConnect looks up a name, and reaches a node:net server', (t) =>
  strictRun(async () => {
    const server = createServer((peer) => peer.end('hello')).listen(0, '127.0.0.1');
    t.after(() => server.close());
    await once(server, 'listening');
    const fd = open(t);
    await sockConnect(fd, { host: 'localhost', port: server.address().port });
    const target = Buffer.alloc(8, '.');
    assert.equal(await sockRecvInto(fd, target.subarray(2)), 5);
    assert.equal(String(target), '..hello.');
  }));

test('datagrams keep their bounds and name their sender', (t) =>
  strictRun(async () => {
    const [a, b] = [open(t, { type: 'datagram' }), open(t, { type: 'datagram' })];
    for (const fd of [a, b]) sockBind(fd, { host: '127.0.0.1', port: 0 });
    for (const text of ['one', '', 'three']) {
      assert.equal(await sockSendto(a, text, sockAddress(b)), text.length);
    }
    for (const text of ['one', '', 'thre']) {
      assert.deepEqual(await sockRecvfrom(b, 4), [Buffer.from(text), sockAddress(a)]);
    }
  }));

test('sockRecvfromInto fills a view, drops what does not fit, and consumes nothing if cancelled', (t) =>
  strictRun(async () => {
    const [a, b] = [open(t, { type: 'datagram' }), open(t, { type: 'datagram' })];
    for (const fd of [a, b]) sockBind(fd, { host: '127.0.0.1', port: 0 });
    const target = Buffer.from('......');
    await assert.rejects(
      timeout(5, () => sockRecvfromInto(b, target)),
      TimeoutError,
    );
    for (const text of ['three', '', 'no room', 'a']) await sockSendto(a, text, sockAddress(b));
    assert.deepEqual(await sockRecvfromInto(b, target.subarray(1, 5)), [4, sockAddress(a)]);
    assert.deepEqual(await sockRecvfromInto(b, target), [0, sockAddress(a)]);
    assert.deepEqual(await sockRecvfromInto(b, Buffer.alloc(0)), [0, sockAddress(a)]);
    assert.deepEqual(await sockRecvfromInto(b, target), [1, sockAddress(a)]);
    assert.equal(String(target), 'athre.');
    await assert.rejects(sockRecvfromInto(b, 5), /sockRecvfromInto needs a buffer/);
  }));

test('a sockRecv that is cancelled before it starts, while it waits or just after it is woken consumes nothing', (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    await assert.rejects(
      timeout(5, () => sockRecv(a, 1)),
      TimeoutError,
    );

    // This reader is woken in the same round, and just ahead.
    addReader(a, () => removeReader(a) && woken.cancel());
    const woken = createTask(() => sockRecv(a, 1));
    await sleep(5);
    assert.match(formatTaskTree(), new RegExp(`sockRecv\\(${a}\\)`));
    writeSync(b, 'xy');
    await assert.rejects(async () => await woken, CancelledError);

    const { promise, resolve } = deferred();
    const early = createTask(() => promise.then(() => sockRecv(a, 1)));
    await sleep(0);
    early.cancel();
    resolve();
    await assert.rejects(async () => await early, CancelledError);
    assert.equal(String(await sockRecv(a, 9)), 'xy');
  }));

function deferred() {
  const result = {};
  result.promise = new Promise((resolve) => (result.resolve = resolve));
  return result;
}

test('receivers that share a socket are served in order', (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    const all = gather([1, 2, 3].map(() => () => sockRecv(a, 1)));
    for (const letter of 'abc') {
      await sleep(5);
      await sockSendall(b, letter);
    }
    assert.equal((await all).join(''), 'abc');
  }));

test('a cancelled sockSend has sent nothing, and two sockSendall never mix', (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    const sent = await sockSend(a, Buffer.alloc(8e6, 'a'));
    assert.ok(sent > 0 && sent < 8e6);
    await assert.rejects(
      timeout(5, () => sockSend(a, 'lost')),
      TimeoutError,
    );
    const first = createTask(() => sockSendall(a, Buffer.alloc(1e6, 'b')).then(() => sockShutdown(a)));
    await sleep(5);
    await assert.rejects(sockSendall(a, 'c'), InvalidStateError);
    assert.ok((await buffer(chunks(b))).equals(Buffer.from('a'.repeat(sent) + 'b'.repeat(1e6))));
    await first;
  }));

test('after a cancelled sockAccept and a close, the port is free at once and no descriptor is left', () =>
  strictRun(async () => {
    let address;
    let before;
    for (let round = 0; round < 100; round++) {
      const fd = socket();
      address = listen(fd, address);
      await assert.rejects(
        timeout(round % 3, () => sockAccept(fd)),
        TimeoutError,
      );
      sockClose(fd);
      if (round === 50) before = openDescriptors();
    }
    assert.ok(openDescriptors() <= before);
  }));

test('sockClose fails the calls that wait, which never reach the next socket with that number', (t) =>
  strictRun(async () => {
    const fd = socket();
    const address = listen(open(t));
    const [a, b] = socketpair();
    const calls = [
      sockRecv(a, 1),
      sockSendall(a, Buffer.alloc(8e6)),
      sockConnect(fd, { ...address, host: 'localhost' }),
    ];
    for (const each of [fd, a, b]) sockClose(each);
    open(t);
    for (const each of pair(t)) writeSync(each, 'x');
    for (const { reason } of await Promise.allSettled(calls)) assert.equal(reason?.code, 'EBADF');
  }));

test('a socket that is always ready does not starve timers', (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    let fired = false;
    setTimeout(() => (fired = true), 5);
    let rounds = 0;
    for (; !fired && rounds < 1e6; rounds++) {
      await sockSendall(a, 'x');
      await sockRecv(b, 1);
    }
    assert.ok(fired);
  }));

test('children do not inherit sockets', (t) =>
  strictRun(async () => {
    const [server, client] = [open(t), open(t)];
    await sockConnect(client, listen(server));
    const [accepted] = await sockAccept(server);
    t.after(() => sockClose(accepted));
    const fds = [server, client, accepted, ...pair(t)];
    const inherited = execFileSync('ls', ['/proc/self/fd'], { encoding: 'utf8' }).split('\n');
    assert.deepEqual(
      fds.filter((fd) => inherited.includes(String(fd))),
      [],
    );
  }));

test("the system's errors keep their code and name their subject", (t) =>
  strictRun(async () => {
    const bound = open(t);
    sockBind(bound, { host: '127.0.0.1', port: 0 });
    const address = sockAddress(bound);
    const message = new RegExp(`127.0.0.1:${address.port}`);
    await assert.rejects(sockConnect(open(t), address), { code: 'ECONNREFUSED', syscall: 'connect', message });
    sockListen(bound);
    assert.throws(() => sockBind(open(t), address), { code: 'EADDRINUSE', message });

    const [a, b] = socketpair();
    await sockSendall(a, 'unread');
    sockClose(b);
    await assert.rejects(sockRecv(a, 1), { code: 'ECONNRESET' });
    await assert.rejects(sockSendall(a, 'x'), { code: 'EPIPE' });
    sockClose(a);
    for (const call of [sockRecv(9999, 1), sockSendall(9999, 'x'), sockAccept(9999), sockConnect(9999, address)].map(
      (p) => p.catch((e) => e),
    )) {
      assert.match((await call).message, /^EBADF.* descriptor 9999/);
    }
    assert.throws(() => sockClose(9999), { code: 'EBADF' });
  }));

test('wrong arguments are errors that name the value', (t) =>
  strictRun(async () => {
    const [fd, unix] = [open(t), open(t, { family: 'unix' })];
    assert.throws(() => socket({ family: 5 }), /family of socket got 5/);
    assert.throws(() => socketpair({ type: 'toString' }), /type of socketpair got 'toString'/);
    assert.throws(() => sockShutdown(fd, 'up'), /got 'up'/);
    assert.throws(() => sockBind(fd, { host: 'localhost', port: 0 }), /needs an IPv4 address but got 'localhost'/);
    assert.throws(() => sockBind(unix, { path: 'x'.repeat(200) }), /1 to 107 bytes/);
    for (const port of [-1, 65536, 1.5]) assert.throws(() => sockBind(fd, { host: '127.0.0.1', port }), RangeError);
    for (const address of [undefined, { path: 'x' }, { host: '', port: 1 }]) {
      await assert.rejects(sockConnect(fd, address), TypeError);
    }
    await assert.rejects(sockRecv(fd, -1), RangeError);
    await assert.rejects(sockRecvInto(fd, 5), TypeError);
    await assert.rejects(sockSendall(fd, 5), TypeError);
  }));
