import { createServer } from 'node:http';
import type { Socket } from 'node:net';
import { checkHandler } from '../../streams/start-server.js';
import type { Service } from '../../transports/server/acceptor.js';
import type { ConnectionTracker, TrackedConnection } from '../../transports/server/connection-tracker.js';
import { Server } from '../../transports/server/server.js';
import { ServerConnection } from './connection.js';
import { ServerExchange } from './exchange.js';
import { type RequestHandler, type ServeOptions, type ServeSettings, settingsOf } from './serve-options.js';

/**
 * Listens for HTTP, or HTTPS with `tls`, and runs `handler` as a task for each request. The task is cancelled if its
 * client leaves before the response is ended. An `HttpError` that it throws gives its status. Any other error gives
 * a 500 with no details, and goes to the loop's exception handler. If cancelled, nothing is left listening.
 */
export async function serve(handler: RequestHandler, options: ServeOptions): Promise<Server> {
  checkHandler('serve', handler);
  const settings = settingsOf(options);
  const { tls } = options;
  const negotiates = typeof tls === 'object' && tls !== null && !tls.ALPNProtocols && !tls.ALPNCallback;
  const listening = negotiates ? { ...options, tls: { ...tls, ALPNProtocols: ['http/1.1', 'http/1.0'] } } : options;
  return await new Server('serve', listening, (clients) => httpService(clients, handler, settings)).open();
}

/** Node's HTTP server does the parsing. It never listens, and is handed each connection that ours accepts. */
function httpService(clients: ConnectionTracker, handler: RequestHandler, settings: ServeSettings): Service {
  const parser = createServer(settings.node, (request, response) => {
    new ServerExchange(clients, settings, request, response).start(handler);
  });
  return {
    // This event is what starts Node's watch for stalled senders.
    start: () => clients.context.run(() => parser.emit('listening')),
    stop: () => parser.close(),
    accept(socket) {
      track(clients, socket);
      parser.emit('connection', socket);
      if (socket.readableEnded) socket.destroy();
    },
  };
}

function track(clients: ConnectionTracker, socket: Socket): void {
  const close = (): void => socket.destroySoon();
  const client: TrackedConnection = {
    retire: () => ServerConnection.of(socket).closeWhenIdle(close),
    close,
    abort: () => socket.destroy(),
  };
  clients.add(client);
  socket.once('close', () => clients.delete(client));
}
