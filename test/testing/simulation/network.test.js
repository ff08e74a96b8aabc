import assert from 'node:assert/strict';
import dgram from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { test } from 'node:test';
import {
  connect,
  createTask,
  openConnection,
  StreamServer,
  sleep,
  startServer,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { getaddrinfo, getnameinfo } from 'asyncio-ts/lowlevel';
import { simulate } from 'asyncio-ts/testing';
import { ask, echo, resolvesTo } from '../../support/sockets.js';
import { at, everywhere, lineSink, now, PORT, server, simulated, udp } from './support.js';

simulated('hosts have names and addresses, and each its own ports and loopback', async (sim) => {
  const who = (name) => async (_, writer) => writer.write(`${name} sees ${writer.getExtraInfo('peername').host}\n`);
  const [a] = [await server(sim, 'a', who('a')), await server(sim, 'b.example.com', who('b'))];
  assert.equal(await ask(at(a.address), ''), 'a sees 10.0.0.1\n');
  assert.equal(await ask(at('B.example.com'), ''), 'b sees 10.0.0.1\n');
  assert.deepEqual(await getaddrinfo('a', 1), [{ host: '10.0.0.2', port: 1, family: 4 }]);
  assert.deepEqual(await lookup('a'), { address: '10.0.0.2', family: 4 });
  assert.deepEqual(await getnameinfo({ host: a.address, port: 80 }), { host: 'a', service: 'http' });
  await assert.rejects(connect(at('localhost')), { code: 'ECONNREFUSED' });
  await assert.rejects(connect(at('nowhere.invalid')), { code: 'ENOTFOUND', message: /only these hosts: main, a, b/ });
  await assert.rejects(connect(at('10.0.9.9')), { code: 'ENETUNREACH' });
  await assert.rejects(startServer(echo, at('a')), { code: 'EADDRNOTAVAIL' });
  await sim.host('shy', () => new StreamServer((stream) => stream.close(), at('localhost')).startServing()).result();
  await assert.rejects(connect(at('shy')), { code: 'ECONNREFUSED' });
});

simulated(
  'a packet takes the latency of its link and its direction',
  async (sim) => {
    await server(sim, 'far');
    const stream = await connect(at('far'));
    assert.equal(now(), 40);
    sim.setLink('far', 'main', { latency: 100, oneWay: true });
    await stream.write('hello\n');
    await stream.readline();
    assert.equal(now(), 160);
  },
  { latency: 20 },
);

test('the seed splits and joins what is written, unless split is off', async () => {
  const chunkings = async (split) => {
    const seen = new Set();
    const main = async (sim) => {
      await server(sim, 'talker', async (_, writer) => {
        for (const word of ['abc', 'def']) await writer.flush(writer.write(word));
      });
      const [reader] = await openConnection(at('talker'));
      const chunks = [];
      for (let chunk = await reader.read(100); chunk.length > 0; chunk = await reader.read(100))
        chunks.push(`${chunk}`);
      assert.equal(chunks.join(''), 'abcdef');
      seen.add(chunks.join(' '));
    };
    await simulate(main, { split, runs: 100 });
    return [...seen];
  };
  const split = await chunkings(true);
  assert.ok(
    ['abc def', 'abcdef', 'a bc def'].every((one) => split.includes(one)),
    `${split}`,
  );
  assert.ok((await chunkings(false)).every((one) => one === 'abc def' || one === 'abcdef'));
});

simulated(
  'a peer that does not read holds the writer back, and a half-closed connection still answers',
  async (sim) => {
    await server(sim, 'slow', async (reader, writer) => {
      await sleep(10_000);
      writer.write(`${(await reader.read()).length}`);
    });
    const [reader, writer] = await openConnection(at('slow'));
    writer.write(Buffer.alloc(2_000_000));
    await writer.drain();
    assert.ok(now() > 10_000);
    writer.writeEof();
    assert.equal(`${await reader.read()}`, '2000000');
  },
  { runs: 3 },
);

for (const [fault, mend] of [
  ['partition', 'repair'],
  ['hold', 'release'],
]) {
  simulated(`${fault} stalls a connection, also what is on its way, and ${mend} loses nothing`, async (sim) => {
    const { stream, lines } = await lineSink(sim);
    await stream.write('one\n');
    await sleep(0.5);
    sim[fault]('peer');
    await stream.write('two\n');
    const connecting = createTask(() => connect(at('peer')));
    await sleep(60_000);
    assert.ok(lines.empty() && !connecting.done());
    sim[mend]();
    await connecting;
    await sleep(100);
    const arrived = [lines.getNowait(), lines.getNowait(), lines.getNowait()];
    assert.deepEqual(
      arrived.filter((line) => line !== 'accepted'),
      ['one\n', 'two\n'],
    );
  });

  simulated(`${fault} can be one way`, async (sim) => {
    const { stream, lines, far } = await lineSink(sim);
    sim[fault]('peer', 'main', { oneWay: true });
    far.write('answer\n');
    await stream.write('question\n');
    assert.equal(await lines.get(), 'question\n');
    await assert.rejects(
      timeout(1000, () => stream.readline()),
      TimeoutError,
    );
    sim[mend]('main', 'peer');
    assert.equal(`${await stream.readline()}`, 'answer\n');
  });
}

simulated('a long partition times connections out, and a hold does not', async (sim) => {
  const { stream, lines } = await lineSink(sim);
  sim.hold('peer');
  await stream.write('held\n');
  await sleep(3_600_000);
  sim.release('peer');
  assert.equal(await lines.get(), 'held\n');
  sim.partition(['main'], ['peer']);
  await stream.write('lost\n');
  await assert.rejects(connect(at('peer')), { code: 'ETIMEDOUT' });
  await assert.rejects(stream.readline(), { code: 'ETIMEDOUT' });
});

simulated('a partition leaves other links alone, and the next address is tried on virtual time', async (sim) => {
  const [a, b] = [await server(sim, 'a'), await server(sim, 'b')];
  sim.partition('main', a);
  assert.equal(await ask({ ...at('either'), lookup: resolvesTo(a.address, b.address) }), 'hello\n');
  assert.ok(now() > 250 && now() < 350);
});

simulated('reset breaks both ends and loses what was on its way', async (sim) => {
  const { stream, lines, far } = await lineSink(sim);
  await stream.write('lost\n');
  await sleep(0.5);
  sim.reset('peer');
  await assert.rejects(stream.readline(), { code: 'ECONNRESET' });
  await assert.rejects(far.waitClosed(), { code: 'ECONNRESET' });
  await sleep(100);
  assert.ok(lines.empty());
});

/** Sends the numbers below 200 to another host, a millisecond apart, and gives those that arrive. */
async function numbersAcross(sim, meanwhile = () => {}) {
  const { received } = await sim.host('peer', () => udp()).result();
  const { transport } = await udp({ remote: at('peer') });
  for (let number = 0; number < 200; number++) {
    transport.sendto(`${number}`);
    await meanwhile(number);
    await sleep(1);
  }
  await sleep(1000);
  return received.map(Number);
}

const ALL = Array.from({ length: 200 }, (_, number) => number);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

for (const [name, conditions, holds] of [
  ['arrive once and in order by default', {}, (got) => `${got}` === `${ALL}`],
  ['are lost', { loss: 0.5 }, (got) => got.length > 60 && got.length < 140 && `${got}` === `${sorted(got)}`],
  ['are repeated', { repeat: 0.5 }, (got) => got.length > 260 && `${[...new Set(got)]}` === `${ALL}`],
  ['are reordered', { reorder: 0.2 }, (got) => `${got}` !== `${ALL}` && `${sorted(got)}` === `${ALL}`],
]) {
  simulated(`datagrams ${name}`, async (sim) => assert.ok(holds(await numbersAcross(sim))), { ...conditions, runs: 3 });
}

simulated(
  'a partition drops datagrams, and a hold keeps them',
  async (sim) => {
    const script = { 50: 'partition', 100: 'repair', 120: 'hold', 180: 'release' };
    const got = await numbersAcross(sim, (number) => sim[script[number]]?.('peer'));
    assert.deepEqual(
      got,
      ALL.filter((number) => number < 50 || number >= 100),
    );
  },
  { latency: 0.5, runs: 3 },
);

simulated('a datagram to a closed port is refused, and a broadcast reaches every host', async (sim) => {
  const peers = [await sim.host('a', () => udp()).result(), await sim.host('b', () => udp()).result()];
  const stray = await udp({ remote: { host: 'a', port: PORT + 1 } });
  const crier = await udp({ local: everywhere, allowBroadcast: true });
  stray.transport.sendto('anyone?');
  crier.transport.sendto('hear ye', at('255.255.255.255'));
  await sleep(100);
  assert.deepEqual(
    [stray, ...peers].map(({ received }) => received),
    [['ECONNREFUSED'], ['hear ye'], ['hear ye']],
  );
});

simulated("Node's own datagram socket connects, sends text and disconnects", async (sim) => {
  const { received } = await sim.host('peer', () => udp()).result();
  const socket = dgram.createSocket('udp4').unref().ref();
  socket.connect(PORT, 'peer');
  await once(socket, 'connect');
  socket.send('text');
  await sleep(1000);
  assert.deepEqual([received, socket.remoteAddress().port], [['text'], PORT]);
  socket.disconnect();
  assert.throws(() => socket.remoteAddress(), { code: 'ERR_SOCKET_DGRAM_NOT_CONNECTED' });
  socket.connect(PORT, '10.0.9.9');
  assert.equal((await once(socket, 'error'))[0].code, 'ENETUNREACH');
  socket.close();
});
