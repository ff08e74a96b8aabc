import type { IncomingMessage, ServerResponse as NodeResponse } from 'node:http';
import { loopOf } from '../../core/loop/loop.js';
import { Callback } from '../../core/task/callback.js';
import type { Task } from '../../core/task/task.js';
import { interruptibleIf } from '../../tasks/interruptible/interruptible.js';
import type { ConnectionTracker } from '../../transports/server/connection-tracker.js';
import { realTime } from '../../util/real-time.js';
import { HttpError } from '../message/errors.js';
import { Outflow, type Sender } from './body-writer.js';
import { Connection, type InFlight } from './connection.js';
import { isAboutTheConnection, reportFailure, taskNameOf } from './failure.js';
import type { AccessLogEntry, RequestHandler, Settings } from './serve-options.js';
import { ServerRequest } from './server-request.js';
import { ServerResponse } from './server-response.js';

/** The most requests of one connection that are served at once. Node would start as many as a client pipelines. */
const MOST_PIPELINED = 128;

/** One request to a server, its response, and the task that gets from the one to the other. */
export class Exchange implements InFlight, Sender {
  readonly #clients: ConnectionTracker;
  readonly #settings: Settings;
  readonly #connection: Connection;
  readonly #request: ServerRequest;
  readonly #outflow: Outflow;
  readonly #arrival: { time: number; remoteAddress: string | null } | undefined;
  #task: Task<unknown> | undefined = undefined;

  constructor(clients: ConnectionTracker, settings: Settings, request: IncomingMessage, response: NodeResponse) {
    this.#clients = clients;
    this.#settings = settings;
    this.#connection = Connection.of(request.socket);
    this.#request = new ServerRequest(request, settings.maxBodySize, settings.limit);
    this.#outflow = new Outflow(response, settings, this);
    this.#arrival = settings.accessLog && { time: realTime(), remoteAddress: request.socket.remoteAddress ?? null };
  }

  start(handler: RequestHandler): void {
    const clients = this.#clients;
    this.#connection.add(this);
    const closing = clients.retired || clients.context.root.scheduler.closed;
    if (closing) this.beLast();
    if (closing || this.#connection.size > MOST_PIPELINED) {
      this.#outflow.fail(new HttpError(503));
      this.#release();
      return;
    }
    const task: Task<unknown> = loopOf(clients.context.root).createTask(
      interruptibleIf(this.#settings.interruptible, () => {
        // Should a cancellation get stuck, the warning then quotes the user's function and not this one.
        task.scope.work = handler;
        return handler(this.#request, new ServerResponse(this.#outflow));
      }),
      { name: taskNameOf(this.#request.raw) },
    );
    this.#task = clients.adopt(task, () => this.#onDone(task));
  }

  beLast(): void {
    const { raw } = this.#outflow;
    if (!raw.headersSent) raw.setHeader('connection', 'close');
  }

  onClose(): void {
    if (!this.#outflow.ended) this.#task?.cancel('The client left');
    this.#request.interrupt();
    this.#outflow.settle(false);
  }

  onSettled(complete: boolean): void {
    if (this.#arrival !== undefined) this.#log(this.#arrival, complete);
    this.#leave();
  }

  #onDone(task: Task<unknown>): void {
    try {
      task.result();
      if (!this.#outflow.ended) this.#outflow.end(undefined);
    } catch (error) {
      this.#outflow.fail(error);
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
    if (this.#outflow.settled && (this.#task === undefined || this.#request.raw.complete))
      this.#connection.delete(this);
  }

  #log({ time, remoteAddress }: { time: number; remoteAddress: string | null }, complete: boolean): void {
    const { method, url, headers } = this.#request;
    const { raw, size: bytes } = this.#outflow;
    const status = raw.headersSent ? raw.statusCode : null;
    const duration = realTime() - time;
    const entry: AccessLogEntry = { method, url, headers, remoteAddress, status, bytes, duration, complete };
    const { context } = this.#clients;
    const callback = context.run(() => new Callback(context.root, this.#settings.accessLog as () => unknown, [entry]));
    // After the loop has closed, the last responses may still be on their way.
    if (context.root.scheduler.closed) callback.run();
    else context.root.scheduler.enqueue(callback);
  }
}
