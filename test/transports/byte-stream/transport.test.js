import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { connect, currentTask, Future, StreamReader, sleep, startServer } from 'asyncio-ts';
import {
  createConnection,
  createReadPipe,
  createServer,
  createWritePipe,
  StreamReaderProtocol,
  startTls,
} from 'asyncio-ts/lowlevel';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import { alsoSimulated } from '../../support/networks.js';
import { anyPort, ask, echo, FLOOD, host, io } from '../../support/sockets.js';
import { afterPolls, until } from '../../support/until.js';
import { collectReports } from '../../support/virtual.js';

alsoSimulated();

/** A protocol that logs its calls. `extras` run after the log entry, and give the callback's result. */
function recorder(extras = {}) {
  const protocol = { log: [], lost: new Future() };
  const details = {
    connectionMade(transport) {
      protocol.transport = transport;
    },
    dataReceived: String,
    eofReceived() {},
    pauseWriting() {},
    resumeWriting() {},
    connectionLost: (error) => protocol.lost.setResult(error),
  };
  for (const [name, detail] of Object.entries(details)) {
    protocol[name] = (argument) => {
      protocol.log.push(detail(argument) ?? name);
      return extras[name]?.(argument, protocol.transport);
    };
  }
  return protocol;
}

function greetAndStay(_, writer) {
  writer.write('x');
  return new Future();
}

async function connectTo(handler, extras) {
  const { port } = await startServer(handler, anyPort);
  return await createConnection(() => recorder(extras), { host, port });
}

test(
  'a protocol hears connectionMade, data, one eofReceived and one connectionLost',
  io(async () => {
    const [transport, protocol] = await connectTo((_, writer) => writer.write('hello'));
    assert.equal(transport.getProtocol(), protocol);
    assert.equal(await protocol.lost, null);
    transport.close();
    transport.abort();
    await sleep(5);
    assert.deepEqual(protocol.log, ['connectionMade', 'hello', 'eofReceived', 'connectionLost']);
  }),
);

test(
  'true from eofReceived keeps the write side open',
  io(async () => {
    const protocol = recorder({ eofReceived: () => true });
    const { port } = await createServer(() => protocol, anyPort);
    const client = await connect({ host, port });
    client.writeEof();
    await until(() => protocol.log.includes('eofReceived'));
    await sleep(5);
    protocol.transport.write('still open');
    protocol.transport.close();
    assert.ok(!protocol.lost.done(), 'connectionLost is never called from inside close');
    assert.equal(`${await client.read()}`, 'still open');
  }),
);

test(
  'no data or end comes while reading is paused, or after close',
  io(async () => {
    const paused = { connectionMade: (transport) => transport.pauseReading() };
    for (const [action, expected] of [
      ['resumeReading', ['held', 'eofReceived']],
      ['close', []],
    ]) {
      const [transport, protocol] = await connectTo((_, writer) => writer.write('held'), paused);
      await until(() => transport.getExtraInfo('socket').bytesRead > 0);
      await afterPolls();
      assert.deepEqual([transport.isReading(), protocol.log], [false, ['connectionMade']]);
      transport[action]();
      await protocol.lost;
      assert.deepEqual(protocol.log, ['connectionMade', ...expected, 'connectionLost']);
    }
  }),
);

test(
  'an end with no data before it also waits for reading to resume',
  io(async () => {
    const [transport, protocol] = await connectTo(() => {}, { connectionMade: (its) => its.pauseReading() });
    await afterPolls();
    assert.deepEqual(protocol.log, ['connectionMade']);
    transport.resumeReading();
    await protocol.lost;
    assert.deepEqual(protocol.log, ['connectionMade', 'eofReceived', 'connectionLost']);
  }),
);

test(
  'writing pauses once above the high watermark and resumes once at the low one',
  io(async () => {
    const sizes = [];
    const resumeWriting = (_, transport) => sizes.push(transport.getWriteBufferSize());
    const [transport, protocol] = await connectTo((reader) => reader.read(), { resumeWriting });
    transport.setWriteBufferLimits({ low: 2 ** 20 });
    assert.deepEqual(transport.getWriteBufferLimits(), { high: 2 ** 22, low: 2 ** 20 });
    transport.write(Buffer.alloc(FLOOD));
    transport.write('more');
    assert.deepEqual(protocol.log, ['connectionMade', 'pauseWriting']);
    transport.close();
    await protocol.lost;
    assert.deepEqual(protocol.log, ['connectionMade', 'pauseWriting', 'resumeWriting', 'connectionLost']);
    assert.ok(sizes[0] <= 2 ** 20);
    assert.throws(() => transport.setWriteBufferLimits({ high: 1, low: 2 }), RangeError);
    assert.throws(() => transport.setWriteBufferLimits({ high: -1 }), RangeError);
  }),
);

test(
  'a callback that throws or rejects is reported, and ends the connection with that error',
  io(async () => {
    const error = new Error('bad callback');
    const failures = [() => assert.fail(error), () => Promise.reject(error)];
    for (const name of ['connectionMade', 'dataReceived']) {
      for (const fail of failures) {
        const reports = collectReports();
        const [, protocol] = await connectTo(greetAndStay, { [name]: fail });
        assert.equal(await protocol.lost, error);
        assert.deepEqual(reports, [{ message: `Unhandled error in the protocol's ${name}`, exception: error }]);
      }
    }
  }),
);

test(
  'a factory that fails costs only its connection',
  io(async () => {
    const reports = collectReports();
    const { port } = await createServer(() => null, anyPort);
    assert.equal(await ask({ host, port }, ''), '');
    assert.match(reports[0].exception.message, /must be an object/);
    await assert.rejects(
      createConnection(() => assert.fail('no protocol'), { host, port }),
      /no protocol/,
    );
    await assert.rejects(createConnection({}, { host, port }), /protocol factory/);
  }),
);

test(
  'callbacks run in no task, with the stores of whoever made the server',
  io(async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const look = () => void seen.push([storage.getStore(), currentTask()]);
    const protocol = recorder({ connectionMade: look, dataReceived: look, eofReceived: look, connectionLost: look });
    const { port } = await storage.run('mine', () => createServer(() => protocol, anyPort));
    const client = await connect({ host, port });
    client.write('x');
    client.close();
    await protocol.lost;
    assert.deepEqual(seen, Array(4).fill(['mine', null]));
  }),
);

test(
  'pipes keep the same contract',
  io(async () => {
    const [, reading] = await createReadPipe(
      () => recorder({ eofReceived: () => true }),
      Readable.from(['a', '', 'b']),
    );
    await reading.lost;
    assert.deepEqual(reading.log, ['connectionMade', 'a', 'b', 'eofReceived', 'connectionLost']);
    assert.throws(() => reading.transport.write('x'), /read pipe/);

    const sink = new PassThrough();
    const [transport, writing] = await createWritePipe(recorder, sink);
    assert.deepEqual([transport.getExtraInfo('pipe'), transport.getExtraInfo('peername', 'none')], [sink, 'none']);
    transport.write('out');
    transport.writeEof();
    assert.equal(await text(sink), 'out');
    assert.equal(await writing.lost, null);
  }),
);

test(
  'StreamReaderProtocol runs a handler over a plain server',
  io(async () => {
    const { port } = await createServer(() => new StreamReaderProtocol(new StreamReader(), echo), anyPort);
    assert.equal(await ask({ host, port }), 'hello\n');
  }),
);

test(
  'startTls upgrades a transport and switches its protocol',
  needs('openssl'),
  io(async () => {
    const { ca, server } = certificates();
    const [plain, before] = await connectTo(async (reader, writer) => {
      await writer.startTls(server);
      writer.write(await reader.readline());
    });
    const after = recorder();
    (await startTls(plain, after, { ca })).write('secret\n');
    assert.equal(await after.lost, null);
    assert.deepEqual([before.log, after.log], [['connectionMade'], ['secret\n', 'eofReceived', 'connectionLost']]);
  }),
);

test(
  'StreamReaderProtocol reports the failure of its handler, and closes the connection',
  io(async () => {
    const [reports, failure] = [collectReports(), new RangeError('in the handler')];
    const failing = (reader) => reader.readline().then(() => Promise.reject(failure));
    const { port } = await createServer(() => new StreamReaderProtocol(new StreamReader(), failing), anyPort);
    assert.equal(await ask({ host, port }), '');
    assert.deepEqual(
      reports.map(({ exception }) => exception),
      [failure],
    );
    assert.throws(() => new StreamReaderProtocol(), /Pass new StreamReader/);
  }),
);
