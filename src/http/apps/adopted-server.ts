import type { Server, ServerResponse } from 'node:http';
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
  /** Under TLS, the plain sockets. They have no requests, but one may be stuck in its handshake. */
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

    while (!closed && clock.now() < due) {
      connections.closeIdle();
      if (clock.now() >= start + PATIENCE && connections.responses().some(isEventStream)) warnHeldUp();
      // These are the ones that it accepted before it was given to us.
      if (connections.size === 0) server.closeIdleConnections();
      await pause(Math.min(INTERVAL, due - clock.now()), 'the requests in flight');
    }
    if (!closed) await this.#cancelRequests();
    this.#end();
    await this.#ended;
    Reflect.deleteProperty(server, 'emit');
  }

  async #cancelRequests(): Promise<void> {
    for (const response of this.#connections.responses()) takeOver(response, new HttpError(503));
    this.#scope.interrupt(cancellation(this.#scope, 'The server is closing'), false);
    await pause(INTERVAL, 'the last responses to leave');
    this.#connections.destroy();
    this.#carriers.destroy();
    this.#server.closeAllConnections();
  }

  #track([name, first, second]: unknown[]): void {
    if (REQUEST_EVENTS.includes(name)) this.#connections.addResponse(second as ServerResponse);
    else if (name === 'connection' && 'setSecureContext' in this.#server) this.#carriers.addSocket(first as Socket);
    else if (name === 'connection' || name === 'secureConnection') this.#connections.addSocket(first as Socket);
  }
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
