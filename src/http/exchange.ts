import type { IncomingMessage, ServerResponse as NodeResponse } from 'node:http';
import { Callback } from '../core/callback.js';
import { realTime } from '../core/clock.js';
import type { Task } from '../core/task.js';
import type { Clients } from '../transports/clients.js';
import { Connection, type InFlight } from './connection.js';
import { HttpError } from './errors.js';
import { isAboutTheConnection, taskNameOf } from './failure.js';
import { Outflow } from './outflow.js';
import type { AccessLogEntry, RequestHandler, Settings } from './serve-options.js';
import { ServerRequest } from './server-request.js';
import { ServerResponse } from './server-response.js';

/** The most requests of one connection that are served at once. Node would start as many as a client pipelines. */
const MOST_PIPELINED = 128;

/** One request to a server, its response, and the task that gets from the one to the other. */
export class Exchange implements InFlight {
  readonly #clients: Clients;
  readonly #settings: Settings;
  readonly #connection: Connection;
  readonly #request: ServerRequest;
  readonly #outflow: Outflow;
  readonly #arrival: { time: number; remoteAddress: string | null } | undefined;
  #task: Task<void> | undefined = undefined;
  #settled = false;

  constructor(clients: Clients, settings: Settings, request: IncomingMessage, response: NodeResponse) {
    this.#clients = clients;
    this.#settings = settings;
    this.#connection = Connection.of(request.socket);
    this.#request = new ServerRequest(request, settings.maxBodySize, settings.limit);
    this.#outflow = new Outflow(response, settings);
    this.#arrival = settings.accessLog && { time: realTime(), remoteAddress: request.socket.remoteAddress ?? null };
  }

  start(handler: RequestHandler): void {
    const clients = this.#clients;
    const { raw: request } = this.#request;
    this.#connection.add(this);
    // Node also calls a response finished when its last write has failed.
    this.#outflow.raw.prependListener('finish', () => this.#settle(request.socket.writable));
    const closing = clients.retired || clients.home.root.scheduler.closed;
    if (closing) this.beLast();
    if (closing || this.#connection.size > MOST_PIPELINED) {
      this.#end(new HttpError(503));
      return;
    }
    this.#task = clients.spawn(
      taskNameOf(request),
      () => this.#run(handler),
      (task) => this.#end(task.outcome),
    );
  }

  beLast(): void {
    const { raw } = this.#outflow;
    if (!raw.headersSent) raw.setHeader('connection', 'close');
  }

  onClose(): void {
    if (!this.#outflow.ended) this.#task?.cancel('The client left');
    this.#request.interrupt();
    this.#settle(false);
  }

  async #run(handler: RequestHandler): Promise<void> {
    // Should a cancellation get stuck, the warning then quotes the user's function and not this one.
    (this.#task as Task<void>).scope.work = handler;
    try {
      await handler(this.#request, new ServerResponse(this.#outflow));
      if (!this.#outflow.ended) this.#outflow.end(undefined);
    } catch (error) {
      if (error instanceof HttpError) this.#outflow.fail(error);
      else if (!(this.#request.socket.destroyed && isAboutTheConnection(error))) throw error;
    }
  }

  /** The task has ended, or there will be none. `error` is the answer unless there has been one. */
  #end(error: unknown): void {
    this.#task = undefined;
    this.#outflow.fail(error);
    this.#request.discard();
    this.#leave();
  }

  #settle(complete: boolean): void {
    if (this.#settled) return;
    this.#settled = true;
    this.#outflow.settle(complete ? 'sent' : 'lost');
    if (this.#arrival !== undefined) this.#log(this.#arrival, complete);
    this.#leave();
  }

  /** A handler that has answered still needs the connection while its request's body is arriving. */
  #leave(): void {
    if (this.#settled && (this.#task === undefined || this.#request.raw.complete)) this.#connection.delete(this);
  }

  #log({ time, remoteAddress }: { time: number; remoteAddress: string | null }, complete: boolean): void {
    const { method, url, headers } = this.#request;
    const { raw, size: bytes } = this.#outflow;
    const status = raw.headersSent ? raw.statusCode : null;
    const duration = realTime() - time;
    const entry: AccessLogEntry = { method, url, headers, remoteAddress, status, bytes, duration, complete };
    const { home } = this.#clients;
    const callback = home.run(() => new Callback(home.root, this.#settings.accessLog as () => unknown, [entry]));
    // After the loop has closed, the last responses may still be on their way.
    if (home.root.scheduler.closed) callback.run();
    else home.root.scheduler.enqueue(callback);
  }
}
