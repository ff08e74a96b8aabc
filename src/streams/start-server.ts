import type { Service } from '../transports/server/acceptor.js';
import type { ConnectionTracker } from '../transports/server/connection-tracker.js';
import { acceptTransport } from '../transports/server/create-server.js';
import { Server, type ServerOptions } from '../transports/server/server.js';
import { show } from '../util/check.js';
import { type ConnectionHandler, StreamReaderProtocol } from './protocol.js';
import { limitOf, StreamReader, type StreamReaderOptions } from './read/reader.js';
import { StreamWriter } from './writer.js';

/** The options of `startServer` and `StreamServer`. */
export interface StreamServerOptions extends ServerOptions, StreamReaderOptions {}

/** @internal */
export function checkHandler(action: string, handler: unknown): void {
  if (typeof handler === 'function') return;
  throw new TypeError(`${action} needs a handler but got ${show(handler)}. Pass a function first, then the options.`);
}

/**
 * Serves each connection with a task that runs `handler`.
 * @internal
 */
export function streamService(action: string, handler: ConnectionHandler, options: StreamServerOptions) {
  return (clients: ConnectionTracker): Service => {
    const limit = limitOf(action, options);
    return {
      accept(socket) {
        const reader = new StreamReader({ limit });
        const transport = acceptTransport(clients, socket, new StreamReaderProtocol(reader), options);
        const peer = transport.getExtraInfo('peername');
        clients.spawn(
          peer === null ? 'connection' : `connection from ${peer.host}:${peer.port}`,
          () => handler(reader, new StreamWriter(transport, reader)),
          () => transport.close(),
        );
      },
    };
  };
}

/**
 * Listens, and runs `handler` as a task for each connection. The connection closes when its handler ends, and
 * a handler's error goes to the loop's exception handler. If cancelled, nothing is left listening.
 */
export async function startServer(handler: ConnectionHandler, options: StreamServerOptions): Promise<Server> {
  checkHandler('startServer', handler);
  return await new Server('startServer', options, streamService('startServer', handler, options)).open();
}
