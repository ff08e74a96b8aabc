import type { Socket } from 'node:net';
import { ignore } from '../base/node.js';
import { beginHandshake, type Handshaker, type TlsTimeouts } from '../tls/handshake.js';
import type { ConnectionTracker, TrackedConnection } from './connection-tracker.js';

/** What a server does with its connections. The server does the listening, the TLS and the shutting down. */
export interface Service {
  /** Takes a connection, after its handshake if there is TLS. It must be added to the server's `ConnectionTracker`. */
  accept(socket: Socket): void;
  /** The server has begun to serve. */
  start?(): void;
  /** The server is closed, and its last connection and task have ended. */
  stop?(): void;
}

/** Takes sockets from the listeners to the service: through the wait for `startServing`, and through TLS. */
export class Acceptor {
  readonly #clients: ConnectionTracker;
  readonly #service: Service;
  readonly #handshaker: Handshaker | undefined;
  readonly #limits: TlsTimeouts & { backlog: number };
  /** Node cannot bind without listening, so connections that come before `startServing` wait here. */
  #early: Socket[] | undefined = [];

  constructor(
    clients: ConnectionTracker,
    service: Service,
    handshaker: Handshaker | undefined,
    limits: TlsTimeouts & { backlog: number },
  ) {
    this.#clients = clients;
    this.#service = service;
    this.#handshaker = handshaker;
    this.#limits = limits;
  }

  readonly accept = (socket: Socket): void => {
    if (this.#clients.retired) socket.destroy();
    else if (this.#early === undefined) this.#admit(socket);
    else if (this.#early.length < this.#limits.backlog) this.#early.push(socket.on('error', ignore));
    else socket.destroy();
  };

  start(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    this.#service.start?.();
    for (const socket of early) if (!socket.destroyed) this.#admit(socket);
  }

  dropEarly(): void {
    for (const socket of this.#early?.splice(0) ?? []) socket.destroy();
  }

  #admit(socket: Socket): void {
    if (this.#handshaker === undefined) {
      this.#serve(socket);
      return;
    }
    const clients = this.#clients;
    const { context } = clients;
    const drop = (): void => abandon();
    const client: TrackedConnection = { retire: drop, close: drop, abort: drop };
    clients.add(client);
    const release = context.scheduler.externalWaits.hold();
    const abandon = beginHandshake(context, socket, this.#handshaker, this.#limits, (outcome) => {
      release();
      if (!(outcome instanceof Error)) this.#serve(outcome);
      // Any stranger can fail a handshake, so as in Python only debug mode hears of it.
      else if (context.scheduler.debug && !clients.retired) {
        context.report({ message: 'The TLS handshake of a client failed', exception: outcome });
      }
      clients.delete(client);
    });
  }

  #serve(socket: Socket): void {
    const { context } = this.#clients;
    try {
      context.run(() => this.#service.accept(socket));
    } catch (exception) {
      socket.destroy();
      context.report({ message: 'Unhandled error while accepting a connection', exception });
    }
  }
}
