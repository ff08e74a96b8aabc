import type { Server } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { getRunningLoop } from '../../core/loop/loop.js';
import { detached } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import { suspend } from '../../core/wait/suspend.js';
import { ignore } from '../../transports/base/node.js';
import { Alarm } from '../../util/alarm.js';
import { checkDuration, checkFunction, checkOptions, show } from '../../util/check.js';
import { checkOptionNames, warnIgnoredOption } from '../../util/options.js';
import { warnOnce } from '../../util/warn.js';
import { AdoptedServer, isHttp2Server } from './adopted-server.js';

/** The options of {@link serveGracefully}. With a `port` or a `path`, it calls the server's `listen`. */
export interface GracefulOptions {
  port?: number | undefined;
  /** As for Node, the default is every interface. */
  host?: string | undefined;
  /** A Unix socket. */
  path?: string | undefined;
  /** How long the requests in flight have to finish, in milliseconds. The default is 60,000, and `null` is no limit. */
  shutdownTimeout?: number | null | undefined;
  /** Called and awaited once it has stopped accepting. End here the responses that never end by themselves. */
  onShutdown?: (() => unknown) | undefined;
}

const OPTIONS = ['port', 'host', 'path', 'shutdownTimeout', 'onShutdown'];
const REMEDIES = {
  grace: 'Write shutdownTimeout.',
  deadline: 'Write shutdownTimeout, or for each request taskMiddleware({ deadline }).',
  signal: 'Write cancelOn(signal, () => serveGracefully(server)).',
};

/**
 * Serves with a server of `node:http`, `node:https` or `node:http2` until cancelled. It then stops accepting, closes idle connections,
 * and gives the requests in flight `shutdownTimeout` to finish. Those that remain get 503 and are cancelled.
 * It returns if someone else closes the server.
 * @throws the server's error if it cannot listen.
 */
export function serveGracefully(server: NetServer, options?: GracefulOptions): Promise<void>;
export async function serveGracefully(given: NetServer, options: GracefulOptions = {}): Promise<void> {
  const server = given as Server;
  if (typeof server?.closeIdleConnections !== 'function' && !isHttp2Server(Object(server))) {
    throw new TypeError(
      `serveGracefully needs a server of node:http but got ${show(server)}. ` +
        'Pass app.listen(port) in Express and Koa, app.server in Fastify, or app.getHttpServer() in NestJS.',
    );
  }
  checkOptions('serveGracefully', options, '{ shutdownTimeout: 10_000 }');
  checkOptionNames('serveGracefully', options, OPTIONS, REMEDIES);
  const { shutdownTimeout = 60_000, onShutdown = ignore } = options;
  checkDuration('The shutdownTimeout of serveGracefully', shutdownTimeout ?? 0);
  checkFunction('The onShutdown of serveGracefully', onShutdown, '{ onShutdown: % }');

  listen(server, options);
  const adopted = new AdoptedServer(server);
  try {
    await untilClosed(server);
  } finally {
    await uncancellable(async () => {
      const closed = adopted.shutDown(shutdownTimeout ?? Infinity);
      try {
        await onShutdown();
      } finally {
        await closed;
      }
    });
  }
}

function listen(server: Server, { port, host, path }: GracefulOptions): void {
  const address = Object.entries({ port, path, host }).filter(([, value]) => value !== undefined);
  if (!server.listening && (port ?? path) !== undefined) {
    detached(() => server.listen(Object.fromEntries(address)));
    return;
  }
  const remedy = server.listening ? 'The server is listening already.' : 'Give a port too.';
  for (const [name] of address) warnIgnoredOption('serveGracefully', name, remedy);
}

async function untilClosed(server: Server): Promise<void> {
  const loop = getRunningLoop();
  // Nothing shows whether a call of `listen` is under way.
  const reminder = new Alarm(() => server.listening || warnNotListening(), { keepsAlive: true });
  if (!server.listening) reminder.ringWithin(1000);
  let removeListeners = ignore;
  const setUp = (resolve: () => void, reject: (error: unknown) => void): void => {
    // Such as running out of descriptors. The listener goes on.
    const onError = (exception: Error): void =>
      server.listening
        ? loop.callExceptionHandler({ message: 'A server failed to accept', exception })
        : reject(exception);
    server.on('close', resolve).on('error', onError);
    removeListeners = () => void server.off('close', resolve).off('error', onError);
  };
  try {
    await suspend(setUp, { label: 'serveGracefully', outside: true });
  } finally {
    reminder.clear();
    removeListeners();
  }
}

function warnNotListening(): void {
  const message = 'The server of serveGracefully is not listening. Call its listen first, or pass { port }.';
  warnOnce('ASYNCIO_NOT_LISTENING', '', message);
}
