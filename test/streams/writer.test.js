import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { createTask, Future, gather, getRunningLoop, openConnection, sleep, startServer, timeout } from 'asyncio-ts';
import fc from 'fast-check';
import { ifSlow } from '../support/long.js';
import { needs } from '../support/needs.js';
import { alsoSimulated } from '../support/networks.js';
import { root } from '../support/program.js';
import { anyPort, connectedPair, FLOOD, io, nodeClient, scratchFolder, withNodePeer } from '../support/sockets.js';
import { afterPolls, until } from '../support/until.js';

alsoSimulated();

const CONNECTION_ERROR = { code: /^(ECONNRESET|EPIPE)$/ };

ifSlow(test)(
  'any mix of text and reused buffers arrives whole and in order',
  io(async () => {
    const { client, server } = await connectedPair();
    const received = createTask(() => server.reader.read());
    const size = fc.oneof({ weight: 20, arbitrary: fc.nat(200) }, { weight: 1, arbitrary: fc.nat(600_000) });
    const writes = fc.sample(fc.tuple(fc.constantFrom('a', 'é', 'bytes'), size, fc.nat(9)), { seed: 7, numRuns: 1500 });
    const scratch = new Uint8Array(600_000);
    const expected = [];
    for (const [index, [kind, length, roll]] of writes.entries()) {
      const data = kind === 'bytes' ? scratch.subarray(0, length).fill(index) : `${index}`.padEnd(length, kind);
      expected.push(Buffer.from(data));
      client.writer.write(data);
      if (roll === 0) await client.writer.flush();
    }
    scratch.fill(0);
    client.writer.close();
    assert.ok((await received).equals(Buffer.concat(expected)));
  }),
);

test('small writes made in one step leave as one system call', needs('strace'), () => {
  const program = `
    import { openConnection, run, startServer } from 'asyncio-ts';
    await run(async () => {
      const server = await startServer((reader) => reader.read(), { host: '127.0.0.1', port: 0 });
      const [, writer] = await openConnection({ host: '127.0.0.1', port: server.port });
      writer.write('<one');
      writer.write(Buffer.from(' two'));
      writer.writelines([' three', ' four>']);
      await writer.flush();
    });`;
  const trace = ['-e', 'trace=write,writev,sendmsg', process.execPath, '--input-type=module', '-e', program];
  assert.match(spawnSync('strace', trace, { cwd: root, encoding: 'utf8' }).stderr, /"<one two three four>"/);
});

test(
  'two tasks that drain while the peer is not reading both wait, and both resume',
  io(async () => {
    const { writer, peer } = await withNodePeer();
    writer.write(Buffer.alloc(FLOOD));
    const drains = [createTask(() => writer.drain()), createTask(() => writer.drain())];
    await afterPolls();
    assert.ok(drains.every((task) => !task.done()));
    peer.resume();
    await gather(drains);
    assert.ok(writer.transport.getWriteBufferSize() <= writer.transport.getWriteBufferLimits().low);
    await writer.flush();
    peer.destroy();
  }),
);

test(
  'drain does not wait below the high watermark, but flush does, and cancelling either loses nothing',
  io(async () => {
    const { writer, peer } = await withNodePeer();
    writer.transport.setWriteBufferLimits({ high: 2 * FLOOD });
    writer.write(Buffer.alloc(FLOOD));
    await writer.drain();
    await assert.rejects(
      timeout(20, () => writer.flush()),
      { name: 'TimeoutError' },
    );
    writer.transport.setWriteBufferLimits({ high: 1024 });
    await assert.rejects(
      timeout(20, () => writer.drain()),
      { name: 'TimeoutError' },
    );
    const received = buffer(peer);
    await writer.flush();
    assert.equal(writer.transport.getWriteBufferSize(), 0);
    writer.abort();
    assert.equal((await received).length, FLOOD);
    peer.destroy();
  }),
);

test(
  'a handler that only writes and drains hears that the client left, and timers run meanwhile',
  io(async () => {
    const failure = new Future();
    let ticks = 0;
    const ticker = getRunningLoop().callRepeatedly(1, () => ticks++);
    const server = await startServer(async (_, writer) => {
      try {
        for (;;) {
          writer.write('y\n');
          await writer.drain();
        }
      } catch (error) {
        failure.setResult(error);
      }
    }, anyPort);
    const client = (await nodeClient(server.port)).resume();
    await once(client, 'data');
    const before = ticks;
    await until(() => ticks > before + 5);
    client.destroy();
    assert.match((await failure).code, CONNECTION_ERROR.code);
    ticker.cancel();
  }),
);

test(
  'after a reset, reads, drain, flush and waitClosed all throw it',
  io(async () => {
    const { reader, writer, peer } = await withNodePeer();
    writer.write(Buffer.alloc(FLOOD));
    const draining = createTask(() => writer.drain());
    await sleep(0);
    peer.resetAndDestroy();
    await assert.rejects(draining, CONNECTION_ERROR);
    writer.write('dropped');
    for (const wait of [() => reader.read(), () => writer.drain(), () => writer.flush(), () => writer.waitClosed()]) {
      await assert.rejects(wait(), CONNECTION_ERROR);
    }
  }),
);

test(
  'a reset that arrives together with the last data is not taken for the end',
  io(async () => {
    const { reader, peer } = await withNodePeer();
    peer.write('half an ans');
    peer.resetAndDestroy();
    await assert.rejects(reader.read(), { code: 'ECONNRESET' });
  }),
);

test(
  'nor is one on a Unix socket',
  needs('Linux', process.platform === 'linux'),
  io(async (t) => {
    const path = join(scratchFolder(t), 'socket');
    const server = createServer({ pauseOnConnect: true }).listen(path);
    const accepted = once(server, 'connection');
    const [reader, writer] = await openConnection({ path });
    const [peer] = await accepted;
    server.close();
    // To close with bytes unread is to reset.
    writer.write('never read');
    await writer.flush();
    peer.write('half an ans');
    peer.destroy();
    await assert.rejects(reader.read(), { code: 'ECONNRESET' });
  }),
);

test(
  'data that arrived whole stays readable after a write fails',
  io(async () => {
    const { reader, writer, peer } = await withNodePeer();
    peer.end('the answer', () => peer.destroy());
    await until(() => writer.getExtraInfo('socket').readableEnded);
    await assert.rejects(async () => {
      for (;;) {
        writer.write('anyone?');
        await writer.flush();
      }
    }, CONNECTION_ERROR);
    assert.equal(`${await reader.read()}`, 'the answer');
  }),
);

test(
  'writeEof ends one direction only',
  io(async () => {
    const { client, server } = await connectedPair();
    assert.ok(client.writer.canWriteEof());
    client.writer.write('question');
    client.writer.writeEof();
    assert.throws(() => client.writer.write('more'), { name: 'InvalidStateError', message: /after writeEof/ });
    assert.equal(`${await server.reader.read()}`, 'question');
    server.writer.write('answer');
    server.writer.close();
    assert.equal(`${await client.reader.read()}`, 'answer');
    await client.writer.drain();
  }),
);

test(
  'writing after close or abort is an error, and so is writing what is not bytes',
  io(async () => {
    const { client, server } = await connectedPair();
    assert.throws(() => client.writer.write(42), TypeError);
    assert.throws(() => client.writer.writelines(['never sent', null]), TypeError);
    assert.throws(() => client.writer.writelines(Buffer.from('x')), TypeError);
    client.writer.write('sent');
    client.writer.close();
    client.writer.close();
    assert.ok(client.writer.isClosing());
    assert.throws(() => client.writer.write('late'), { name: 'InvalidStateError', message: /after close/ });
    assert.equal(`${await server.reader.read()}`, 'sent');
    server.writer.abort();
    assert.throws(() => server.writer.writelines(['late']), { name: 'InvalidStateError', message: /after abort/ });
    await gather([() => client.writer.waitClosed(), () => server.writer.waitClosed()]);
    assert.equal(client.writer.getExtraInfo('sockname').port, server.writer.getExtraInfo('peername').port);
  }),
);

test(
  'cancelling the wait for a close that the peer holds up closes the socket, and flush tells of the loss',
  io(async () => {
    const { writer, peer } = await withNodePeer();
    writer.write(Buffer.alloc(FLOOD));
    writer.close();
    await assert.rejects(
      timeout(20, () => writer.waitClosed()),
      { name: 'TimeoutError' },
    );
    assert.ok(writer.getExtraInfo('socket').destroyed);
    await assert.rejects(writer.flush(), CONNECTION_ERROR);
    peer.destroy();
  }),
);

test(
  'disposal in a task that is being cancelled does not wait for a stuck peer',
  io(async () => {
    const { writer, peer } = await withNodePeer();
    const send = async () => {
      try {
        writer.write(Buffer.alloc(FLOOD));
        await writer.drain();
      } finally {
        await writer[Symbol.asyncDispose]();
      }
    };
    await assert.rejects(timeout(20, send), { name: 'TimeoutError' });
    assert.ok(writer.getExtraInfo('socket').destroyed);
    peer.destroy();
  }),
);

test(
  'a reader stops taking from the peer at twice its limit, and misses nothing when it is read later',
  io(async () => {
    const { client, server } = await connectedPair({ limit: 1024 });
    const data = randomBytes(FLOOD);
    client.writer.write(data);
    client.writer.close();
    await until(() => !server.writer.transport.isReading());
    await afterPolls();
    assert.ok(Number(inspect(server.reader).match(/\d+/)[0]) <= 2048 + 65_536);
    assert.ok(client.writer.transport.getWriteBufferSize() > 0);
    const head = await server.reader.readexactly(1_000_000);
    assert.ok(Buffer.concat([head, await server.reader.read()]).equals(data));
  }),
);

test(
  'sendfile sends a file or a range of it, by path or by handle, in order with other writes',
  io(async (t) => {
    const path = join(scratchFolder(t), 'data');
    const data = randomBytes(700_000);
    writeFileSync(path, data);
    const { client, server } = await connectedPair();
    const received = createTask(() => server.reader.read());
    const { writer } = client;
    writer.write('<');
    const sending = writer.sendfile(path);
    assert.throws(() => writer.write('!'), /during sendfile/);
    assert.equal(await sending, 700_000);
    const handle = await open(path);
    assert.equal(await writer.sendfile(handle, { offset: 10, count: 300_000 }), 300_000);
    assert.equal(await writer.sendfile(handle, { offset: 699_995, count: 100 }), 5);
    await handle.close();
    await assert.rejects(writer.sendfile(`${path}.missing`), { code: 'ENOENT' });
    await assert.rejects(writer.sendfile(path, { offset: -1 }), RangeError);
    await assert.rejects(writer.sendfile(3), TypeError);
    writer.close();
    const expected = [Buffer.from('<'), data, data.subarray(10, 300_010), data.subarray(-5)];
    assert.ok((await received).equals(Buffer.concat(expected)));
  }),
);

test(
  'a cancelled sendfile has held little in memory, and closes its file',
  io(async () => {
    const { writer, peer } = await withNodePeer();
    const sending = createTask(() => writer.sendfile('/dev/zero'));
    await until(() => writer.transport.getWriteBufferSize() > 0);
    sending.cancel();
    await assert.rejects(sending, { name: 'CancelledError' });
    assert.ok(writer.transport.getWriteBufferSize() < 2 ** 20);
    writer.abort();
    peer.destroy();
  }),
);

test(
  'a sendfile cannot be cut short by writeEof, and an abort ends it as a lost connection',
  io(async () => {
    const { writer, peer } = await withNodePeer();
    const sending = createTask(() => writer.sendfile('/dev/zero'));
    await sleep(0);
    assert.throws(() => writer.writeEof(), /during sendfile/);
    await sleep(0);
    writer.abort();
    await assert.rejects(sending, { code: 'ECONNRESET' });
    peer.destroy();
  }),
);
