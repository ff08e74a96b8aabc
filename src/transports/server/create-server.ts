// Servers whose connections are transports.
import type { Socket } from 'node:net';
import { checkFactory } from '../base/base-transport.js';
import { type Protocol, Transport } from '../byte-stream/transport.js';
import type { ConnectionTracker, TrackedConnection } from './connection-tracker.js';
import { checkServerOptionNames, Server, type ServerOptions } from './server.js';

class AcceptedConnection implements TrackedConnection {
  readonly #clients: ConnectionTracker;
  readonly #transport: Transport;

  constructor(clients: ConnectionTracker, transport: Transport) {
    this.#clients = clients;
    this.#transport = transport;
    clients.add(this);
  }

  close(): void {
    this.#transport.shutDown();
  }

  abort(): void {
    this.#transport.forceClose();
  }

  onLost(): void {
    this.#clients.delete(this);
  }
}

/**
 * Gives the function that starts a transport on an accepted socket, and counts it among `clients` until it is lost.
 * @internal
 */
export function transportStarter(
  clients: ConnectionTracker,
  { tlsShutdownTimeout }: ServerOptions,
): (socket: Socket, protocol: Protocol) => Transport {
  const settings = { mode: 'readwrite', context: clients.context, accepted: true, tlsShutdownTimeout } as const;
  return (socket, protocol) => {
    const transport = new Transport(socket, protocol, settings);
    transport.owner = new AcceptedConnection(clients, transport);
    return transport.start();
  };
}

/** Listens, and gives each connection a protocol from `protocolFactory`. If cancelled, nothing is left listening. */
export async function createServer(protocolFactory: () => Protocol, options: ServerOptions): Promise<Server> {
  checkFactory('createServer', protocolFactory);
  const server = new Server('createServer', options, (clients) => {
    const start = transportStarter(clients, options);
    return { accept: (socket) => void start(socket, protocolFactory()) };
  });
  checkServerOptionNames('createServer', options);
  return await server.open();
}
