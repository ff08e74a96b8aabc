import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

interface Activity {
  /** The responses that are not yet sent, oldest first. */
  readonly responses: ServerResponse[];
  /** What the socket had read at the last look, if it was idle then. */
  bytesRead: number | undefined;
}

/** The connections of a `node:http` server, and the requests in flight on each. */
export class OpenConnections {
  readonly #sockets = new Map<Socket, Activity>();
  #closing = false;

  get size(): number {
    return this.#sockets.size;
  }

  addSocket(socket: Socket): Activity {
    let activity = this.#sockets.get(socket);
    if (activity === undefined) {
      activity = { responses: [], bytesRead: undefined };
      if (!socket.destroyed)
        this.#sockets.set(
          socket.once('close', () => this.#sockets.delete(socket)),
          activity,
        );
    }
    return activity;
  }

  addResponse(response: ServerResponse): void {
    const { responses } = this.addSocket(response.req.socket);
    // A server may emit a request again, as after `checkContinue`.
    if (responses.at(-1) === response) return;
    responses.push(response);
    response.on('finish', () => responses.shift());
    if (this.#closing) response.shouldKeepAlive = false;
  }

  responses(): ServerResponse[] {
    return [...this.#sockets.values()].flatMap(({ responses }) => responses);
  }

  /** Has each connection close after its last response, and say so where it still can. */
  stopKeepingAlive(): void {
    this.#closing = true;
    for (const { responses } of this.#sockets.values()) {
      const last = responses.at(-1);
      if (last !== undefined) last.shouldKeepAlive = false;
    }
  }

  /** Closes those that have been idle since the last call. One that has only just gone idle may have a request on its way. */
  closeIdle(): void {
    for (const [socket, activity] of this.#sockets) {
      const bytesRead = activity.responses.length === 0 ? socket.bytesRead : undefined;
      if (bytesRead !== undefined && bytesRead === activity.bytesRead) socket.destroySoon();
      activity.bytesRead = bytesRead;
    }
  }

  destroy(): void {
    for (const socket of this.#sockets.keys()) socket.destroy();
  }
}
