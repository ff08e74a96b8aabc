import type { Server, ServerResponse } from 'node:http';
import type { Http2Session, Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { cancellation } from '../../core/scope/cancellation.js';
import { captureContext, currentScope, detached, enter } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import type { Scope } from '../../core/scope/scope.js';
import { interruptible } from '../../tasks/interruptible/interruptible.js';
import { pause } from '../../tasks/sleep.js';
import { ignore } from '../../transports/base/node.js';
import { warnOnce } from '../../util/warn.js';
import { HttpError } from '../message/errors.js';
import { OpenConnections } from './open-connections.js';
import { OpenSessions } from './open-sessions.js';
import { requestsWithoutClient } from './request-task.js';
import { takeOver } from './take-over.js';

const REQUEST_EVENTS: readonly unknown[] = ['request', 'checkContinue', 'checkExpectation'];
/** How often a shutdown looks at the connections, and so how long one must be silent to count as idle. */
const INTERVAL = 100;
/** How long an event stream may hold up a shutdown before that raises a warning. */
const PATIENCE = 2000;

/** Runs a server's events in a scope of their own, so that the cancellation which begins a shutdown spares the requests. */
export class AdoptedServer {
  readonly #server: Server;
  readonly #connections = new OpenConnections();
  readonly #sessions = new OpenSessions();
  /** The sockets that are never closed as idle: those of HTTP/2, and under TLS the plain ones, which may be in a handshake. */
  readonly #carriers = new OpenConnections();
  readonly #ended: Promise<void>;
  #scope!: Scope;
  #end!: () => void;

  constructor(server: Server) {
    this.#server = server;
    const hold = (): Promise<void> => {
      this.#scope = currentScope();
      return new Promise((resolve) => {
        this.#end = resolve;
      });
    };
    this.#ended = detached(() => uncancellable(() => interruptible(hold))).catch(ignore);

    const context = captureContext();
    const emit = server.emit.bind(server) as (...event: unknown[]) => boolean;
    server.emit = (...event: unknown[]) => {
      this.#track(event);
      return enter(context, this.#scope, () => emit(...event), undefined);
    };
  }

  async shutDown(timeout: number): Promise<void> {
    const server = this.#server;
    const connections = this.#connections;
    const { clock } = this.#scope.scheduler;
    const start = clock.now();
    const due = start + timeout;
    let closed = false;
    // Node's `close` would drop connections whose response is still being sent, or whose next request is on its way.
    server.closeIdleConnections = ignore;
    server.close(() => {
      closed = true;
    });
    Reflect.deleteProperty(server, 'closeIdleConnections');
    connections.stopKeepingAlive();
    this.#sessions.close();

    const busy = (): boolean => !closed || requestsWithoutClient(server) > 0;
    while (busy() && clock.now() < due) {
      connections.closeIdle();
      if (clock.now() >= start + PATIENCE && this.#responses().some(isEventStream)) warnHeldUp();
      // These are the ones that it accepted before it was given to us.
      if (connections.size === 0 && !isHttp2Server(server)) server.closeIdleConnections();
      await pause(Math.min(INTERVAL, due - clock.now()), 'the requests in flight');
    }
    if (busy()) await this.#cancelRequests();
    this.#end();
    await this.#ended;
    Reflect.deleteProperty(server, 'emit');
  }

  async #cancelRequests(): Promise<void> {
    for (const response of this.#responses()) takeOver(response, new HttpError(503));
    this.#scope.interrupt(cancellation(this.#scope, 'The server is closing'));
    await pause(INTERVAL, 'the last responses to leave');
    this.#connections.destroy();
    this.#sessions.destroy();
    this.#carriers.destroy();
    if (!isHttp2Server(this.#server)) this.#server.closeAllConnections();
  }

  #responses(): ServerResponse[] {
    return [...this.#connections.responses(), ...this.#sessions.responses];
  }

  #track([name, first, second]: unknown[]): void {
    if (REQUEST_EVENTS.includes(name)) {
      const response = second as ServerResponse;
      (response.req.httpVersionMajor === 2 ? this.#sessions : this.#connections).addResponse(response);
    } else if (name === 'session' || name === 'stream') {
      // A session that began before the server was given to us shows only by its streams.
      this.#sessions.add(name === 'session' ? (first as Http2Session) : (first as Http2Stream).session);
    } else if (name === 'connection' || name === 'secureConnection') {
      const socket = first as Socket & { alpnProtocol?: unknown };
      const plainHttp1 = !('setSecureContext' in this.#server || isHttp2Server(this.#server));
      const http1 = name === 'connection' ? plainHttp1 : socket.alpnProtocol !== 'h2';
      (http1 ? this.#connections : this.#carriers).addSocket(socket);
    }
  }
}

export function isHttp2Server(server: object): boolean {
  return typeof Reflect.get(server, 'updateSettings') === 'function';
}

/** Node keeps no record of headers that were given only to `writeHead`, so the request's own word counts too. */
function isEventStream(response: ServerResponse): boolean {
  const type = response.getHeader('content-type') ?? response.req.headers.accept;
  return response.headersSent && !response.writableEnded && /^text\/event-stream/i.test(`${type}`);
}

function warnHeldUp(): void {
  warnOnce(
    'ASYNCIO_SHUTDOWN_HELD_UP',
    '',
    'A shutdown is waiting for an event stream. If that never ends by itself, end it in the onShutdown of serveGracefully.',
  );
}
