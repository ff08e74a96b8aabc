import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { constants, createReadStream, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { createGzip, gunzipSync } from 'node:zlib';
import { connect, connectReadPipe, connectWritePipe, createTask, sleep, startServer, timeout } from 'asyncio-ts';
import { needs } from '../support/needs.js';
import { alsoSimulated } from '../support/networks.js';
import { startProgram } from '../support/program.js';
import { anyPort, echo, FLOOD, host, io, scratchFolder } from '../support/sockets.js';
import { afterPolls, until } from '../support/until.js';

alsoSimulated();

const MISSING_HALF = { name: 'InvalidStateError', message: /-only stream/ };
const echoStream = async () => connect({ host, port: (await startServer(echo, anyPort)).port });

test(
  'awaiting write drains, and awaiting close waits until closed',
  io(async () => {
    const sink = new PassThrough();
    const stream = await connectWritePipe(sink);
    const writing = createTask(() => stream.write(Buffer.alloc(2 ** 20)));
    await afterPolls();
    assert.ok(!writing.done());
    const received = buffer(sink);
    await writing;
    await stream.writelines(['a', 'b']);
    await stream.close();
    assert.ok(sink.writableFinished);
    assert.equal((await received).length, 2 ** 20 + 2);
  }),
);

test(
  'closing a pipe into a transform leaves its output for whoever reads that later',
  io(async () => {
    const gzip = createGzip();
    const stream = await connectWritePipe(gzip);
    stream.write('squeezed');
    await stream.close();
    assert.equal(`${gunzipSync(await buffer(gzip))}`, 'squeezed');
  }),
);

test(
  'a write or close that nobody awaits neither rejects nor swallows a cancellation',
  io(async () => {
    const failure = new Error('disk on fire');
    const stream = await connectWritePipe(new Writable({ write: (_, __, done) => setImmediate(done, failure) }));
    const task = createTask(async () => {
      stream.write(Buffer.alloc(2 ** 20));
      stream.close();
      await new Promise((resolve) => setTimeout(resolve, 5));
      await sleep(Infinity);
    });
    await sleep(0);
    task.cancel();
    await assert.rejects(task, { name: 'CancelledError' });
    await assert.rejects(stream.waitClosed(), failure);
    assert.equal(stream.exception(), failure);
  }),
);

test(
  'using the missing half of a one-way stream is a clear error',
  io(async () => {
    const [input, output] = [await connectReadPipe(new PassThrough()), await connectWritePipe(new PassThrough())];
    assert.deepEqual([input.mode, output.mode, input.canWriteEof()], ['read', 'write', false]);
    for (const name of ['read', 'readline', 'readexactly', 'readuntil'])
      await assert.rejects(output[name](), MISSING_HALF);
    for (const name of ['lines', 'atEof', Symbol.asyncIterator]) assert.throws(() => output[name](), MISSING_HALF);
    for (const name of ['drain', 'flush', 'sendfile']) await assert.rejects(input[name](), MISSING_HALF);
    for (const name of ['write', 'writelines', 'writeEof']) assert.throws(() => input[name]('x'), MISSING_HALF);
    await assert.rejects(input.startTls(), /on a pipe/);
  }),
);

test(
  'descriptors of files and named pipes are written, read and closed',
  needs('mkfifo'),
  io(async (t) => {
    const [file, fifo] = ['file', 'fifo'].map((name) => join(scratchFolder(t), name));
    const data = randomBytes(2 ** 20);
    const output = await connectWritePipe(openSync(file, 'w'));
    output.write(data);
    await output.close();
    assert.ok(readFileSync(file).equals(data));
    assert.ok((await (await connectReadPipe(openSync(file))).read()).equals(data));

    execFileSync('mkfifo', [fifo]);
    const ends = [openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK), openSync(fifo, 'w')];
    const [from, to] = [await connectReadPipe(ends[0]), await connectWritePipe(ends[1])];
    await assert.rejects(
      timeout(5, () => from.read()),
      { name: 'TimeoutError' },
    );
    to.write(data);
    to.writeEof();
    assert.ok((await from.read()).equals(data));
  }),
);

test(
  'disposal tells of bytes that were lost',
  needs('/dev/full', existsSync('/dev/full')),
  io(async () => {
    const stream = await connectWritePipe(openSync('/dev/full', 'w'));
    stream.write('no room');
    await assert.rejects(stream[Symbol.asyncDispose](), { code: 'ENOSPC' });
  }),
);

test('standard input and output are streams, and output stays usable after close', async () => {
  const { child, ended } = startProgram(`
    import { connectReadPipe, connectWritePipe, run } from 'asyncio-ts';
    await run(async () => {
      const [input, output] = [await connectReadPipe(process.stdin), await connectWritePipe(1)];
      for await (const line of input.lines()) {
        if (line === 'stop') break;
        await output.write(line.toUpperCase() + '\\n');
      }
      await output.close();
    });
    console.log('after');`);
  // Standard input stays open, and must not keep the program alive.
  child.stdin.write('one\r\ntwo\nstop\n');
  assert.deepEqual(await ended, { code: 0, signal: null, stdout: 'ONE\nTWO\nafter\n', stderr: '' });
});

test('a reader of standard output that leaves is an EPIPE from drain, and no crash', async () => {
  const { child, ended, printed } = startProgram(`
    import { connectWritePipe, run } from 'asyncio-ts';
    await run(async () => {
      const output = await connectWritePipe(process.stdout);
      try {
        for (;;) await output.write('y\\n');
      } catch (error) {
        console.error(error.code);
      }
    });`);
  await printed('y');
  child.stdout.destroy();
  const { code, stderr } = await ended;
  assert.match(stderr, /^(EPIPE|ECONNRESET)\n$/);
  assert.equal(code, 0);
});

test(
  'Node and web streams become Streams',
  io(async () => {
    assert.equal(`${await (await connectReadPipe(Readable.from(['a', Buffer.from('b')]))).read()}`, 'ab');
    assert.equal(`${await (await connectReadPipe(new PassThrough().setEncoding('hex').end('raw'))).read()}`, 'raw');
    assert.equal(`${await (await connectReadPipe(new Response('web').body)).read()}`, 'web');
    const { readable, writable } = new TransformStream();
    const received = text(readable);
    const output = await connectWritePipe(writable);
    await output.write('through');
    await output.close();
    assert.equal(await received, 'through');
    const loop = await connect({ socket: new PassThrough() });
    loop.write('round\n');
    assert.equal(`${await loop.readline()}`, 'round\n');
  }),
);

test(
  'a source that fails, is destroyed early or gives objects is an error, and not the end',
  io(async () => {
    await assert.rejects((await connectReadPipe(createReadStream('/no/such/file'))).read(), { code: 'ENOENT' });
    await assert.rejects((await connectReadPipe(Readable.from([{}]))).read(), /objectMode/);
    for (const early of [true, false]) {
      const source = new PassThrough();
      if (early) source.destroy();
      const stream = await connectReadPipe(source);
      source.destroy();
      await assert.rejects(stream.read(), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
    }
    await assert.rejects(connectReadPipe('file.txt'), /Pass a file descriptor/);
    await assert.rejects(connectWritePipe(Readable.from([])), /Pass a file descriptor/);
    await assert.rejects(connectReadPipe(987_654), { code: 'EBADF' });
  }),
);

test(
  'a Stream becomes a Node stream that starts with the unread bytes, and closes when that is done',
  io(async () => {
    const stream = await echoStream();
    stream.write('header\nunread ');
    await stream.readline();
    const data = randomBytes(FLOOD / 8);
    const received = await pipeline(Readable.from([data]), stream.toNode(), buffer);
    assert.ok(received.equals(Buffer.concat([Buffer.from('unread '), data])));
    await stream.waitClosed();
  }),
);

test(
  'a Stream becomes web streams, and cancelling those closes it',
  io(async () => {
    const { readable, writable } = (await echoStream()).toWeb();
    await new Response('over the web').body.pipeTo(writable);
    assert.equal(await new Response(readable).text(), 'over the web');

    const source = new PassThrough();
    await (await connectReadPipe(source)).toWeb().readable.cancel();
    await until(() => source.destroyed);
  }),
);

test(
  'one-way Streams convert too, and pass their errors on',
  io(async () => {
    const sink = new PassThrough();
    const [input, output] = [await connectReadPipe(Readable.from(['one way'])), await connectWritePipe(sink)];
    const received = text(sink);
    await pipeline(input.toNode(), output.toNode());
    assert.equal(await received, 'one way');
    await assert.rejects(text((await connectReadPipe(createReadStream('/no/such/file'))).toNode()), { code: 'ENOENT' });
  }),
);

test(
  'a stream can be fed by hand, shows its state, and abort closes it',
  io(async () => {
    const stream = await echoStream();
    stream.feedData('fed\n');
    assert.equal(`${await stream.readline()}`, 'fed\n');
    assert.match(inspect(stream), /^Stream \{ StreamReader .*StreamWriter <open, 0 bytes buffered> \}$/);
    stream.feedEof();
    assert.equal(stream.atEof(), true);
    stream.setException(new RangeError('by hand'));
    await assert.rejects(stream.read(1), RangeError);
    await stream.abort();
    assert.match(inspect(stream), /StreamWriter <closed/);
  }),
);
