import type { IncomingMessage, ServerResponse as NodeResponse } from 'node:http';
import { loopOf } from '../../core/loop/loop.js';
import type { Task } from '../../core/task/task.js';
import { interruptibleIf } from '../../tasks/interruptible/interruptible.js';
import type { ConnectionTracker } from '../../transports/server/connection-tracker.js';
import { HttpError } from '../message/errors.js';
import { beginEntry } from './access-log.js';
import { BodyWriter } from './body-writer.js';
import { type InFlight, ServerConnection } from './connection.js';
import { isAboutTheConnection, reportFailure, taskNameOf } from './failure.js';
import type { RequestHandler, ServeSettings } from './serve-options.js';
import { ServerRequest } from './server-request.js';
import { ServerResponse } from './server-response.js';

/** The most requests of one connection that are served at once. Node would start as many as a client pipelines. */
const MOST_PIPELINED = 128;

/** One request to a server, its response, and the task that gets from the one to the other. Its reader and writer only report back. */
export class ServerExchange implements InFlight {
  readonly #clients: ConnectionTracker;
  readonly #settings: ServeSettings;
  readonly #connection: ServerConnection;
  readonly #request: ServerRequest;
  readonly #writer: BodyWriter;
  #task: Task<unknown> | undefined = undefined;

  constructor(clients: ConnectionTracker, settings: ServeSettings, request: IncomingMessage, response: NodeResponse) {
    this.#clients = clients;
    this.#settings = settings;
    this.#connection = ServerConnection.of(request.socket);
    this.#request = new ServerRequest(request, settings.maxBodySize, settings.limit);
    this.#writer = new BodyWriter(response, settings);
    const log = settings.accessLog && beginEntry(settings.accessLog, clients.context, request, this.#writer);
    this.#writer.onSettled = (complete) => {
      log?.(complete);
      this.#leave();
    };
  }

  start(handler: RequestHandler): void {
    const clients = this.#clients;
    const { root, scheduler } = clients.context;
    this.#connection.add(this);
    const closing = clients.retired || scheduler.closed;
    if (closing) this.announceClose();
    if (closing || this.#connection.size > MOST_PIPELINED) {
      this.#writer.fail(new HttpError(503));
      this.#release();
      return;
    }
    const task: Task<unknown> = loopOf(root).createTask(
      interruptibleIf(this.#settings.interruptible, () => {
        // Should a cancellation get stuck, the warning then quotes the user's function and not this one.
        task.scope.work = handler;
        return handler(this.#request, new ServerResponse(this.#writer));
      }),
      { name: taskNameOf(this.#request.raw) },
    );
    this.#task = clients.adopt(task, () => this.#onDone(task));
  }

  announceClose(): void {
    this.#writer.announceClose();
  }

  onClose(): void {
    if (!this.#writer.ended) this.#task?.cancel('The client left');
    this.#request.interrupt();
    this.#writer.settle(false);
  }

  #onDone(task: Task<unknown>): void {
    try {
      task.result();
      if (!this.#writer.ended) this.#writer.end(undefined);
    } catch (error) {
      this.#writer.fail(error);
      // A write that fails shows in `writable` at once, and in `destroyed` only later.
      if (this.#request.socket.writable || !isAboutTheConnection(error)) reportFailure(task, error);
    }
    this.#release();
  }

  #release(): void {
    this.#task = undefined;
    this.#request.discard();
    this.#leave();
  }

  /** A handler that has answered still needs the connection while its request's body is arriving. */
  #leave(): void {
    if (this.#writer.settled && (this.#task === undefined || this.#request.raw.complete)) this.#connection.delete(this);
  }
}
