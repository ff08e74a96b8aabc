import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTask, Future, Queue, sleep } from 'asyncio-ts';
import { createDatagramEndpoint } from 'asyncio-ts/lowlevel';
import { alsoSimulated } from '../../support/networks.js';
import { anyPort, host, io } from '../../support/sockets.js';

alsoSimulated();

async function endpoint(options) {
  const [events, lost] = [new Queue(), new Future()];
  const protocol = {
    datagramReceived: (data, from) => events.putNowait([`${data}`, from]),
    errorReceived: (error) => events.putNowait(error.code),
    pauseWriting: () => events.putNowait('pause'),
    resumeWriting: () => events.putNowait('resume'),
    connectionLost: (error) => lost.setResult(error),
  };
  const [transport] = await createDatagramEndpoint(() => protocol, { local: anyPort, ...options });
  return { transport, events, lost, address: transport.getExtraInfo('sockname') };
}

test(
  'connected and unconnected endpoints exchange datagrams, empty ones and reused buffers included',
  io(async () => {
    const server = await endpoint();
    const client = await endpoint({ remote: { host: 'localhost', port: server.address.port } });
    assert.deepEqual(client.transport.getExtraInfo('peername'), server.address);
    assert.equal(server.transport.getExtraInfo('peername'), null);
    const scratch = Buffer.from('ping');
    client.transport.sendto(scratch);
    client.transport.sendto('', server.address);
    assert.deepEqual(await server.events.get(), ['ping', client.address]);
    assert.deepEqual(await server.events.get(), ['', client.address]);
    server.transport.sendto(scratch, client.address);
    scratch.fill(0);
    assert.deepEqual(await client.events.get(), ['ping', server.address]);
  }),
);

test(
  'close sends what is buffered, and the watermarks are kept',
  io(async () => {
    const [sender, receiver] = [await endpoint(), await endpoint()];
    sender.transport.setWriteBufferLimits({ high: 4 });
    for (const word of ['one', 'two']) sender.transport.sendto(word, receiver.address);
    assert.equal(sender.transport.getWriteBufferSize(), 6);
    sender.transport.close();
    assert.throws(() => sender.transport.sendto('late', receiver.address), { name: 'InvalidStateError' });
    assert.equal(await sender.lost, null);
    assert.deepEqual([sender.events.getNowait(), sender.events.getNowait()], ['pause', 'resume']);
    assert.deepEqual([(await receiver.events.get())[0], (await receiver.events.get())[0]], ['one', 'two']);
  }),
);

test(
  'a refusal or an oversized datagram goes to errorReceived, and the endpoint stays open',
  io(async () => {
    const gone = await endpoint();
    const { transport, events } = await endpoint({ remote: gone.address });
    gone.transport.abort();
    await gone.lost;
    transport.setWriteBufferLimits({ high: 2 ** 20 });
    transport.sendto(Buffer.alloc(70_000));
    assert.equal(await events.get(), 'EMSGSIZE');
    transport.sendto('anyone?');
    assert.equal(await events.get(), 'ECONNREFUSED');
    assert.ok(!transport.isClosing());
  }),
);

test(
  'bad addresses and a used port are refused',
  io(async () => {
    const server = await endpoint({ allowBroadcast: true });
    const client = await endpoint({ remote: server.address });
    assert.throws(() => server.transport.sendto('x'), /unconnected/);
    assert.throws(() => server.transport.sendto('x', { host, port: 0 }), RangeError);
    assert.throws(() => client.transport.sendto('x', client.address), /is connected to/);
    assert.throws(() => client.transport.sendto(1), TypeError);
    await assert.rejects(endpoint({ local: server.address }), { code: 'EADDRINUSE' });
    await assert.rejects(endpoint({ local: { port: 0 } }), /needs a host/);
    await assert.rejects(endpoint({ remote: { host: '::1', port: 9 } }), /one family/);
  }),
);

test(
  'opening that is cancelled at any point leaves no socket',
  io(async () => {
    const { address } = await endpoint();
    for (let turns = 0, opened = false; !opened; turns++) {
      const opening = createTask(() => endpoint({ remote: address }));
      for (let count = 0; count < turns; count++) await sleep(0);
      opened = !opening.cancel();
      await opening.catch((error) => assert.equal(error.name, 'CancelledError'));
    }
  }),
);
