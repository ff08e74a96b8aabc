import { once } from 'node:events';
import { createServer as createNodeServer } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { connect, connectReadPipe, gather, openConnection, StreamReader, StreamServer, startServer } from 'asyncio-ts';
import {
  createConnection,
  createDatagramEndpoint,
  createServer,
  getaddrinfo,
  sockClose,
  socket,
  socketpair,
} from 'asyncio-ts/lowlevel';
import { certificates } from '../support/certificates.js';
import { testIgnored, testNoWarning } from '../support/ignored-options.js';
import { needs } from '../support/needs.js';
import { anyPort, connectedPair, echo, host, resolvesTo, scratchFolder } from '../support/sockets.js';

const protocol = () => ({});
const address = async () => ({ host, port: (await startServer(echo, anyPort)).port });
const writer = async () => (await connectedPair()).client.writer;
const socketPath = (t) => join(scratchFolder(t), 'app.sock');
const thisFile = new URL(import.meta.url);

testNoWarning('no option that applies is warned of', async () => {
  const lookUp = { family: 4, lookup: resolvesTo(host) };
  const { port } = await startServer(echo, {
    ...anyPort,
    ...lookUp,
    backlog: 9,
    limit: 9,
    shutdownTimeout: 9,
    startServing: true,
  });
  const [found] = await getaddrinfo('app.test', port, lookUp);
  await createConnection(protocol, found);
  const stream = await connect({
    ...found,
    ...lookUp,
    limit: 99,
    localAddress: host,
    happyEyeballsDelay: 9,
    ssl: undefined,
  });
  stream.transport.setWriteBufferLimits({ high: 9, low: 1 });
  stream.lines({ encoding: 'latin1', fatal: false, splitOnCR: true });
  await stream.sendfile(thisFile, { offset: 1, count: 1 });
  await createDatagramEndpoint(protocol, { local: anyPort, remote: found, allowBroadcast: true, ...lookUp });
  for (const fd of [socket({ family: 'unix', type: 'stream' }), ...socketpair({ type: 'datagram' })]) sockClose(fd);
});

testNoWarning(
  'no option of TLS that applies is warned of',
  async () => {
    const { key, cert } = certificates().server;
    const limits = { tlsHandshakeTimeout: 60_000, tlsShutdownTimeout: 60_000 };
    await connectedPair({ tls: { key, cert }, ...limits }, { tls: { rejectUnauthorized: false }, ...limits });
    const { client, server } = await connectedPair({}, { tlsShutdownTimeout: 60_000 });
    await gather([
      () => server.writer.startTls({ key, cert, isServer: true, ALPNProtocols: ['h2'], ...limits }),
      () => client.writer.startTls({ rejectUnauthorized: false, servername: 'localhost', minVersion: 'TLSv1.2' }),
    ]);
  },
  needs('openssl'),
);

testIgnored('connect', 'tlsHandshakeTimeout', /plain text/, async () =>
  connect({ ...(await address()), tlsHandshakeTimeout: 9 }),
);
testIgnored('openConnection', 'timeout', /timeout\(ms/, async () =>
  openConnection({ ...(await address()), timeout: 9 }),
);
testIgnored('createConnection', 'limit', /Its options are/, async () =>
  createConnection(protocol, { ...(await address()), limit: 9 }),
);
testIgnored('connect', 'localAddress', /only to a host/, async (t) => {
  const path = socketPath(t);
  await startServer(echo, { path });
  await connect({ path, localAddress: host });
});
testIgnored('startServer', 'tlsHandshakeTimeout', /plain text/, () =>
  startServer(echo, { ...anyPort, tlsHandshakeTimeout: 9 }),
);
testIgnored('startServer', 'reuse_port', /reusePort/, () => startServer(echo, { ...anyPort, reuse_port: true }));
testIgnored('startServer', 'family', /only to a host/, (t) => startServer(echo, { path: socketPath(t), family: 4 }));
testIgnored('startServer', 'backlog', /listening already/, async () => {
  const listener = createNodeServer().listen(anyPort);
  await once(listener, 'listening');
  await startServer(echo, { socket: listener, backlog: 9 });
});
testIgnored('createServer', 'limit', /Its options are/, () => createServer(protocol, { ...anyPort, limit: 9 }));
testIgnored(
  'StreamServer',
  'startServing',
  /startServing\(\)/,
  () => new StreamServer(echo, { ...anyPort, startServing: true }),
);
testIgnored('startTls', 'serverName', /servername/, async () => {
  const { client, server } = await connectedPair();
  server.writer.abort();
  await client.writer.startTls({ serverName: 'localhost' }).catch(() => {});
});
testIgnored('createDatagramEndpoint', 'port', /local: /, () =>
  createDatagramEndpoint(protocol, { local: anyPort, port: 9 }),
);
testIgnored('getaddrinfo', 'all', /family, lookup/, () => getaddrinfo(host, 0, { all: true }));
testIgnored('setWriteBufferLimits', 'highWaterMark', /high\?/, async () =>
  (await writer()).transport.setWriteBufferLimits({ highWaterMark: 9 }),
);
testIgnored('sendfile', 'start', /offset, count/, async () => (await writer()).sendfile(thisFile, { start: 9 }));
testIgnored('socket', 'protocol', /family, type/, () => sockClose(socket({ protocol: 6 })));
testIgnored('socketpair', 'family', /type/, () => socketpair({ family: 4 }).map((fd) => sockClose(fd)));
testIgnored('StreamReader', 'encoding', /lines\(/, () => new StreamReader({ encoding: 'utf8' }));
testIgnored('connectReadPipe', 'encoding', /lines\(/, () => connectReadPipe(Readable.from([]), { encoding: 'utf8' }));
testIgnored('lines', 'crlfDelay', /splitOnCR/, () => new StreamReader().lines({ crlfDelay: Infinity }));
testIgnored('lineBatches', 'size', /Its options are/, () => new StreamReader().lineBatches({ size: 9 }));
