import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Future, openConnection, startServer } from 'asyncio-ts';
import { leavesNoDescriptor } from './descriptors.js';
import { runOnNetworks } from './networks.js';

export const host = '127.0.0.1';
export const anyPort = { host, port: 0 };
/** More than the kernel buffers for a peer that does not read. */
export const FLOOD = 32 * 2 ** 20;

/** A test body on the real clock that must report nothing and leave no descriptor open. */
export const io = (main, options) => (t) => leavesNoDescriptor(() => runOnNetworks(t, main, options));

export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'streams-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A connection of ours to a paused Node socket, `peer`, which the test must end. */
export async function withNodePeer(options) {
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }).listen(0, host);
  await once(server, 'listening');
  const accepted = once(server, 'connection');
  const [reader, writer] = await openConnection({ host, port: server.address().port, ...options });
  const [peer] = await accepted;
  server.close();
  return { reader, writer, peer: peer.on('error', () => {}) };
}

/** Both ends of one connection of ours, each as `{ reader, writer }`. The end of the run closes them. */
export async function connectedPair(serverOptions, clientOptions) {
  const accepted = new Future();
  const hold = (reader, writer) => {
    accepted.setResult({ reader, writer });
    return new Future();
  };
  const { port } = await startServer(hold, { ...anyPort, ...serverOptions });
  const [reader, writer] = await openConnection({ host, port, ...clientOptions });
  return { client: { reader, writer }, server: await accepted };
}

export async function nodeClient(port) {
  const socket = connect({ host, port, allowHalfOpen: true });
  await once(socket, 'connect');
  return socket.on('error', () => {});
}

export async function echo(reader, writer) {
  for (let data = await reader.read(65_536); data.length > 0; data = await reader.read(65_536)) {
    writer.write(data);
    await writer.drain();
  }
}

/** Sends one line on a new connection, and gives the line that comes back. */
export async function ask(options, line = 'hello\n') {
  const [reader, writer] = await openConnection(options);
  try {
    writer.write(line);
    return `${await reader.readline()}`;
  } finally {
    writer.close();
  }
}

/** A `lookup` option that gives these addresses for any name. */
export const resolvesTo =
  (...addresses) =>
  (_, __, callback) =>
    callback(
      null,
      addresses.map((address) => ({ address, family: address.includes(':') ? 6 : 4 })),
    );
