import { Server } from '../transports/server/server.js';
import { warnIgnoredOption } from '../util/options.js';
import type { ConnectionHandler } from './protocol.js';
import { checkHandler, type StreamServerOptions, streamService } from './start-server.js';
import { Stream } from './stream.js';

/** A server whose handler gets each connection as one `Stream`. Nothing listens until it is bound or started. */
export class StreamServer extends Server {
  /** `handler` runs as a task for each connection, which closes when it ends. */
  constructor(handler: (stream: Stream) => unknown, options: StreamServerOptions) {
    checkHandler('StreamServer', handler);
    const serve: ConnectionHandler = (reader, writer) => handler(new Stream(reader, writer));
    super('StreamServer', options, streamService('StreamServer', serve, options));
    if (options.startServing)
      warnIgnoredOption('StreamServer', 'startServing', 'Call startServing(), or use startServer.');
  }

  /**
   * Takes its address, so that `port` is known, but serves nobody until `startServing` or `serveForever`.
   * Those two bind it themselves if need be. If cancelled, it stays unbound.
   * @throws {InvalidStateError} once it is closed.
   */
  bind(): Promise<void> {
    return this.ensureBound('bind');
  }

  /** Whether it holds its address. */
  isBound(): boolean {
    return this.sockets.length > 0;
  }
}
