import type { Socket } from 'node:net';
import { checkFactory } from './base-transport.js';
import type { Client, Clients } from './clients.js';
import { Server, type ServerOptions } from './server.js';
import type { TlsTimeouts } from './tls.js';
import { type Protocol, Transport } from './transport.js';

/**
 * Starts a transport on an accepted socket, and counts it among `clients` until it is lost.
 * @internal
 */
export function acceptTransport(clients: Clients, socket: Socket, protocol: Protocol, limits: TlsTimeouts): Transport {
  const transport = new Transport(socket, protocol, {
    mode: 'readwrite',
    home: clients.home,
    accepted: true,
    tlsShutdownTimeout: limits.tlsShutdownTimeout,
  });
  const client: Client = { close: () => transport.shutDown(), abort: () => transport.cutOff() };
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
