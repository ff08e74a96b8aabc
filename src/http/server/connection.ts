import type { EventEmitter } from 'node:events';

/** A request whose response is not yet complete. */
export interface InFlight {
  /** The connection has closed. */
  onClose(): void;
  /** The connection will close after this response, which should say so if it still can. */
  announceClose?(): void;
}

const connections = new WeakMap<EventEmitter, ServerConnection>();

/**
 * The requests in flight on one socket, or on one stream of HTTP/2. The socket is the only witness that a client has left: a request's own
 * `close` also fires once its body is read, and a pipelined response gets none while it waits for its turn.
 */
export class ServerConnection {
  /** Oldest first. There is more than one only if the client pipelines. */
  readonly #requests: InFlight[] = [];
  #onIdle: (() => void) | undefined = undefined;

  private constructor(socket: EventEmitter) {
    connections.set(socket, this);
    // First in line, so that a task is cancelled before Node's own listeners fail what it waits for.
    const onClose = (): void => {
      for (const request of this.#requests.splice(0)) request.onClose();
    };
    socket.prependOnceListener('close', onClose);
    // A stream of HTTP/2 that is reset stays open until its body has been read.
    if ('rstCode' in socket) socket.prependOnceListener('aborted', onClose);
  }

  static of(socket: EventEmitter): ServerConnection {
    return connections.get(socket) ?? new ServerConnection(socket);
  }

  get size(): number {
    return this.#requests.length;
  }

  add(request: InFlight): void {
    this.#requests.push(request);
  }

  delete(request: InFlight): void {
    const index = this.#requests.indexOf(request);
    if (index === 0) this.#requests.shift();
    else if (index > 0) this.#requests.splice(index, 1);
    if (index >= 0 && this.size === 0) this.#onIdle?.();
  }

  /** Calls `close` once the requests now in flight are answered. */
  closeWhenIdle(close: () => void): void {
    this.#onIdle = close;
    if (this.size === 0) close();
    else this.#requests.at(-1)?.announceClose?.();
  }
}
