import { loopOf } from '../core/loop/loop.js';
import type { Service } from '../transports/server/acceptor.js';
import type { ConnectionTracker } from '../transports/server/connection-tracker.js';
import { transportStarter } from '../transports/server/create-server.js';
import { checkServerOptionNames, Server, type ServerOptions } from '../transports/server/server.js';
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
    checkServerOptionNames(action, options, 'limit');
    const { context } = clients;
    const start = transportStarter(clients, options);
    return {
      accept(socket) {
        const reader = new StreamReader({ limit });
        const transport = start(socket, new StreamReaderProtocol(reader));
        const peer = transport.getExtraInfo('peername');
        // Joining makes one string, where a template would keep its pieces for as long as the connection lasts.
        const name = peer === null ? 'connection' : ['connection from ', peer.host, ':', peer.port].join('');
        const work = (): unknown => handler(reader, new StreamWriter(transport, reader));
        clients.adopt(loopOf(context.root).createTask(work, { name }), (task) => {
          if (task.state === 'failed') {
            context.report({ message: `Unhandled error in the handler of ${name}`, exception: task.exception(), task });
          }
          transport.close();
        });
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
