import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { describe, test } from 'node:test';
import { createServer as createTlsServer, connect as tlsConnect } from 'node:tls';
import { connect, createTask, gather, getRunningLoop, sleep, startServer, timeout } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { certificates } from '../../support/certificates.js';
import { needs } from '../../support/needs.js';
import {
  anyPort,
  ask,
  connectedPair,
  echo,
  FLOOD,
  host,
  io,
  nodeClient,
  resolvesTo,
  withNodePeer,
} from '../../support/sockets.js';
import { until } from '../../support/until.js';
import { collectReports } from '../../support/virtual.js';

const TIMED_OUT = { name: 'TimeoutError' };
const securePair = (server, client) =>
  connectedPair({ tls: { ...certificates().server, ...server } }, { tls: { ca: certificates().ca, ...client } });

/** A connection to a TLS peer that reads nothing and so never answers the shutdown. */
async function withDeafPeer(options) {
  const server = createTlsServer({ ...certificates().server, allowHalfOpen: true }).listen(0, host);
  await once(server, 'listening');
  const accepted = once(server, 'secureConnection');
  const stream = await connect({ host, port: server.address().port, tls: { ca: certificates().ca }, ...options });
  const [peer] = await accepted;
  server.close();
  return { stream, peer: peer.on('error', () => {}) };
}

describe('TLS', needs('openssl'), () => {
  test(
    'certificates and host names are verified by default',
    io(async () => {
      const { ca, server, elsewhere, selfSigned } = certificates();
      const portOf = async (tls) => (await startServer(echo, { ...anyPort, tls })).port;
      const [good, misnamed, untrusted] = [await portOf(server), await portOf(elsewhere), await portOf(selfSigned)];
      for (const name of [host, 'localhost'])
        assert.equal(await ask({ host: name, port: good, tls: { ca } }), 'hello\n');
      await assert.rejects(ask({ host, port: good, tls: true }), { code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
      await assert.rejects(ask({ host, port: untrusted, tls: { ca } }), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
      const wrongName = { code: 'ERR_TLS_CERT_ALTNAME_INVALID' };
      await assert.rejects(ask({ host, port: misnamed, tls: { ca } }), wrongName);
      await assert.rejects(ask({ host: 'other.test', lookup: resolvesTo(host), port: good, tls: { ca } }), wrongName);
      assert.equal(await ask({ host, port: misnamed, tls: { ca, servername: 'elsewhere.test' } }), 'hello\n');
    }),
  );

  test(
    'both sides see the certificate, the cipher and the protocol from ALPN',
    io(async () => {
      const { ca, client: identity } = certificates();
      const { client, server } = await securePair(
        { ca, requestCert: true, ALPNProtocols: ['b', 'c'] },
        { ...identity, ALPNProtocols: ['a', 'b'] },
      );
      assert.equal(server.writer.getExtraInfo('peercert').subject.CN, 'client');
      assert.equal(client.writer.getExtraInfo('peercert').subject.CN, 'server');
      for (const { writer } of [client, server]) {
        assert.equal(writer.getExtraInfo('alpnProtocol'), 'b');
        assert.equal(writer.getExtraInfo('cipher').version, 'TLSv1.3');
        assert.equal(writer.getExtraInfo('peername').host, host);
        assert.ok(!writer.canWriteEof());
        assert.throws(() => writer.writeEof(), { name: 'InvalidStateError' });
      }
    }),
  );

  test(
    'a client with no good certificate, or no TLS, never reaches the handler, and the server goes on',
    io(async () => {
      const { ca, server, client, selfSigned } = certificates();
      let served = 0;
      const handler = (reader, writer) => ++served && echo(reader, writer);
      const { port } = await startServer(handler, { ...anyPort, tls: { ...server, ca, requestCert: true } });
      for (const tls of [{ ca }, { ca, ...selfSigned }, false]) {
        assert.notEqual(await ask({ host, port, tls }).catch((error) => error.code), 'hello\n');
      }
      assert.equal(await ask({ host, port, tls: { ca, ...client } }), 'hello\n');
      assert.equal(served, 1);
    }),
  );

  test(
    'startTls on the server refuses a client whose certificate is not trusted',
    io(async () => {
      const { ca, server: tls, selfSigned } = certificates();
      const { client, server } = await connectedPair();
      createTask(() => client.writer.startTls({ ca, ...selfSigned }).catch(() => {}));
      await assert.rejects(server.writer.startTls({ ...tls, ca, requestCert: true }), {
        code: 'DEPTH_ZERO_SELF_SIGNED_CERT',
      });
    }),
  );

  test(
    'all that was written before close arrives, and both sides close without error',
    io(async () => {
      const { client, server } = await securePair();
      const data = randomBytes(FLOOD / 4);
      server.writer.write(data);
      server.writer.close();
      assert.ok((await client.reader.read()).equals(data));
      await gather([() => server.writer.waitClosed(), () => client.writer.waitClosed()]);
      client.writer.write('too late');
      await assert.rejects(client.writer.drain(), { code: 'ECONNRESET' });
    }),
  );

  test(
    'a peer that never answers the handshake is given 60 seconds',
    io(
      async () => {
        const { writer, peer } = await withNodePeer();
        const start = getRunningLoop().time();
        await assert.rejects(writer.startTls(), { name: 'TimeoutError', message: /tlsHandshakeTimeout/ });
        assert.equal(getRunningLoop().time() - start, 60_000);
        assert.ok(writer.getExtraInfo('socket').destroyed);
        peer.destroy();
      },
      { clock: new VirtualClock() },
    ),
  );

  test(
    'a handshake that times out, is cancelled or is hung up on closes its socket',
    io(async () => {
      let ended = 0;
      const { port } = await startServer((reader) => reader.read().finally(() => ended++), anyPort);
      await assert.rejects(connect({ host, port, tls: true, tlsHandshakeTimeout: 20 }), TIMED_OUT);
      const plain = await connect({ host, port });
      await assert.rejects(
        timeout(20, () => plain.startTls()),
        TIMED_OUT,
      );
      await until(() => ended === 2);
      const rude = await startServer((reader) => reader.read(1), anyPort);
      await assert.rejects(connect({ host, port: rude.port, tls: true }), { code: 'ECONNRESET' });
    }),
  );

  test(
    'a server drops a client that never shakes hands: at the time limit, when it leaves, or at close',
    io(async () => {
      const tls = certificates().server;
      const strict = await startServer(echo, { ...anyPort, tls, tlsHandshakeTimeout: 20 });
      assert.equal(await ask({ host, port: strict.port }, ''), '');
      const patient = await startServer(echo, { ...anyPort, tls });
      const [silent, leaving] = [
        await connect({ host, port: patient.port }),
        await connect({ host, port: patient.port }),
      ];
      leaving.writeEof();
      await leaving.read();
      await patient.close();
      assert.equal((await silent.read()).length, 0);
    }),
  );

  test(
    'debug mode reports a failed handshake',
    io(
      async () => {
        getRunningLoop().slowCallbackDuration = Infinity;
        const reports = collectReports();
        const { port } = await startServer(echo, { ...anyPort, tls: certificates().server });
        await ask({ host, port }, 'GET / HTTP/1.1\r\n\r\n').catch(() => {});
        await until(() => reports.length > 0);
        assert.equal(reports[0].exception.code, 'ERR_SSL_HTTP_REQUEST');
      },
      { debug: true },
    ),
  );

  test(
    "a shutdown that is never answered ends at its own limit or the caller's, with the socket closed",
    io(async () => {
      for (const own of [true, false]) {
        const { stream, peer } = await withDeafPeer(own ? { tlsShutdownTimeout: 20 } : {});
        await assert.rejects(
          timeout(own ? null : 20, () => stream.close()),
          TIMED_OUT,
        );
        assert.ok(stream.getExtraInfo('socket').destroyed);
        peer.destroy();
      }
    }),
  );

  test(
    'a live connection is upgraded with either end as the server, and writes keep their side of the upgrade',
    io(async () => {
      const { ca, server: tls } = certificates();
      for (const reversed of [false, true]) {
        const pair = await connectedPair();
        const [asker, answerer] = reversed ? [pair.server, pair.client] : [pair.client, pair.server];
        const roles = reversed ? [{ isServer: false }, { isServer: true }] : [];
        asker.writer.write('STARTTLS\n');
        const asking = asker.writer.startTls({ ca, ...roles[0] });
        asker.writer.write('secret\n');
        assert.equal(`${await answerer.reader.readline()}`, 'STARTTLS\n');
        await answerer.writer.startTls({ tls, ...roles[1] });
        await asking;
        assert.equal(`${await answerer.reader.readline()}`, 'secret\n');
        answerer.writer.write('heard\n');
        assert.equal(`${await asker.reader.readline()}`, 'heard\n');
        assert.ok(asker.writer.getExtraInfo('sslObject').authorized);
      }
    }),
  );

  test(
    'a plain line and the TLS hello may come in one packet, even to a reader that is full',
    io(async () => {
      const { ca, server: tls } = certificates();
      for (const limit of [16, 65_536]) {
        const upgrade = async (reader, writer) => {
          assert.equal(`${await reader.readline()}`, 'STARTTLS\n');
          await writer.startTls(tls);
          writer.write(await reader.readline());
        };
        const raw = await nodeClient((await startServer(upgrade, { ...anyPort, limit })).port);
        let prefix = 'STARTTLS\n';
        const wire = new Duplex({
          read() {},
          write(chunk, _, done) {
            raw.write(Buffer.concat([Buffer.from(prefix), chunk]), done);
            prefix = '';
          },
        });
        raw.on('data', (data) => wire.push(data));
        const secure = tlsConnect({ socket: wire, ca });
        secure.write('secret\n');
        assert.equal(`${(await once(secure, 'data'))[0]}`, 'secret\n');
        raw.destroy();
      }
    }),
  );

  test(
    'plain bytes sent before the upgrade never come out as if they were encrypted, on either side',
    io(async () => {
      const { ca, server: tls } = certificates();
      for (const victim of ['server', 'client']) {
        const pair = await connectedPair();
        pair[victim === 'server' ? 'client' : 'server'].writer.write('STARTTLS\nleft over\n');
        await pair[victim].reader.readline();
        const upgrades = {
          server: () => pair.server.writer.startTls(tls),
          client: () => pair.client.writer.startTls({ ca }),
        };
        const other = createTask(upgrades[victim === 'server' ? 'client' : 'server']);
        await assert.rejects(upgrades[victim]());
        await assert.rejects(other);
        await assert.rejects(pair[victim].reader.readline());
      }
    }),
  );

  test(
    'bad options for startTls leave the connection as it was',
    io(async () => {
      const { client, server } = await connectedPair();
      await assert.rejects(server.writer.startTls({}), /needs a certificate/);
      await assert.rejects(server.writer.startTls({ key: 'not a key', cert: 'not a certificate' }), {
        code: /ERR_OSSL/,
      });
      await assert.rejects(client.writer.startTls({ key: 'not a key', cert: 'not a certificate' }), {
        code: /ERR_OSSL/,
      });
      await sleep(0);
      client.writer.write('plain\n');
      assert.equal(`${await server.reader.readline()}`, 'plain\n');
    }),
  );
});
