import type { Socket } from 'node:net';
import { checkFactory } from '../base/base-transport.js';
import { type Protocol, Transport } from '../byte-stream/transport.js';
import type { TlsTimeouts } from '../tls/handshake.js';
import type { ConnectionTracker, TrackedConnection } from './connection-tracker.js';
import { Server, type ServerOptions } from './server.js';

/**
 * Starts a transport on an accepted socket, and counts it among `clients` until it is lost.
 * @internal
 */
export function acceptTransport(
  clients: ConnectionTracker,
  socket: Socket,
  protocol: Protocol,
  limits: TlsTimeouts,
): Transport {
  const transport = new Transport(socket, protocol, {
    mode: 'readwrite',
    context: clients.context,
    accepted: true,
    tlsShutdownTimeout: limits.tlsShutdownTimeout,
  });
  const client: TrackedConnection = { close: () => transport.shutDown(), abort: () => transport.forceClose() };
  clients.add(client);
  transport.onLost = () => clients.delete(client);
  return transport.start();
}

/** Listens, and gives each connection a protocol from `protocolFactory`. If cancelled, nothing is left listening. */
export async function createServer(protocolFactory: () => Protocol, options: ServerOptions): Promise<Server> {
  checkFactory('createServer', protocolFactory);
  const server = new Server('createServer', options, (clients) => ({
    accept: (socket) => void acceptTransport(clients, socket, protocolFactory(), options),
  }));
  return await server.open();
}
