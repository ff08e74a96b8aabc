import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { detached } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import type { RootScope } from '../../core/scope/root.js';
import type { Scope } from '../../core/scope/scope.js';
import type { Task } from '../../core/task/task.js';
import { type Source, Wait } from '../../core/wait/wait.js';
import { StreamReader } from '../../streams/read/reader.js';
import { hiddenReset } from '../../transports/byte-stream/node-streams.js';
import { Inflow, type Receiver } from '../message/body-reader.js';
import { parseCodings } from '../message/codings.js';
import { ConnectionLost } from '../message/errors.js';
import { freshPartition, Pool, type PooledOptions, partitionOf } from './pool.js';
import type { BodySource, Plan } from './prepare.js';
import { closedEarly, HttpResponse } from './response.js';
import { Lease } from './response-guard.js';
import { startUpload } from './upload.js';

/** One request and its response, on one connection. */
export class Call implements Source<HttpResponse, undefined>, Receiver {
  readonly outside = true;
  readonly #plan: Plan;
  readonly #outgoing: ClientRequest;
  #wait: Wait<HttpResponse, undefined> | undefined;
  #upload: Task<void> | undefined;
  #uploadStopped = false;
  #incoming: IncomingMessage | undefined;
  #inflow: Inflow | undefined;
  #lease: Lease | undefined;
  /** Kept only until the caller has it, so that one which the caller drops can be collected. */
  #response: HttpResponse | undefined;
  #failure: { error: unknown } | undefined;

  /** Starts to connect. With `fresh`, no idle connection is used. */
  constructor(plan: Plan, root: RootScope, fresh: boolean) {
    this.#plan = plan;
    this.#outgoing = detached(() => open(plan, Pool.of(root), fresh), root)
      .on('response', (incoming) => this.#receive(incoming))
      .on('error', (error) => this.#lose(error))
      .on('close', () => this.#onClose());
  }

  /** Whether `error` is how an idle connection fails when the server closes it just as a request sets out. */
  isStale(error: unknown): boolean {
    const { code } = error as NodeJS.ErrnoException;
    return this.#outgoing.reusedSocket && (code === 'ECONNRESET' || code === 'EPIPE');
  }

  /** Sends the request and waits for the head of the response. If cancelled, the connection is closed. */
  send(scope: Scope): Promise<HttpResponse> {
    const { body } = this.#plan;
    this.#wait = new Wait(scope, this, undefined);
    if (body === undefined || body instanceof Uint8Array) this.#outgoing.end(body);
    else this.#stream(body);
    return this.#wait.begin();
  }

  /** Waits until the source of a streamed body has cleaned up. */
  async unwound(): Promise<void> {
    const task = this.#upload;
    if (task !== undefined && !task.done()) await uncancellable(() => task.catch(() => {}));
  }

  /** Ends the exchange early. Whoever waits for the head or reads the body gets `error`. */
  abort(error: unknown): void {
    if (this.#inflow !== undefined) {
      this.#inflow.fail(error);
    } else if (this.#failure === undefined) {
      this.#failure = { error };
      this.#wait?.wake();
      this.release();
    }
  }

  describe(): string {
    const { method, url } = this.#plan;
    return `${method} ${url.origin}${url.pathname}`;
  }

  take({ scope }: Wait<HttpResponse, undefined>): HttpResponse {
    const response = this.#response;
    this.#wait = this.#response = undefined;
    if (response === undefined) throw this.#failure?.error;
    if (this.#inflow?.stopped === false) this.#lease = new Lease(scope, () => this.abort(closedEarly()));
    scope.noteTransfer();
    return response;
  }

  abandon(): void {
    this.abort(undefined);
  }

  corrupt(cause: Error): Error {
    const text = `The body of ${this.describe()} is not valid ${this.#incoming?.headers['content-encoding']}`;
    return Object.assign(new Error(`${text}: ${cause.message}`, { cause }), { code: Reflect.get(cause, 'code') });
  }

  release(): void {
    const outgoing = this.#outgoing;
    this.#lease?.end();
    this.#stopUpload();
    if (this.#incoming?.complete && outgoing.writableFinished) return;
    // Node would put a socket that it has not yet handed over into the pool, still connecting.
    if (outgoing.socket === null) outgoing.once('socket', () => outgoing.destroy());
    else outgoing.destroy();
  }

  #stream(body: BodySource): void {
    const task = startUpload(body, this.#outgoing, `body of ${this.describe()}`);
    this.#upload = task;
    this.#outgoing.flushHeaders();
    task.listen({
      wake: () => {
        task.markSeen();
        if (task.state !== 'fulfilled' && !this.#uploadStopped) this.abort(task.outcome);
      },
    });
  }

  #stopUpload(): void {
    if (this.#uploadStopped) return;
    this.#uploadStopped = true;
    this.#upload?.cancel('The exchange has ended');
  }

  #receive(incoming: IncomingMessage): void {
    const { url, decompress, maxBodySize } = this.#plan;
    const codings = (decompress && parseCodings(incoming.headers['content-encoding'])) || [];
    const reader = new StreamReader();
    this.#incoming = incoming;
    this.#inflow = new Inflow(incoming, codings, reader, this);
    this.#response = new HttpResponse(incoming, url.href, reader, maxBodySize, this.#inflow);
    this.#wait?.wake();
    if (!this.#outgoing.shouldKeepAlive) this.#watchForReset(incoming.socket);
  }

  /** A body that has no length ends with the connection, so a reset must not pass for an orderly close. */
  #watchForReset(socket: Socket): void {
    socket.prependOnceListener('end', () => {
      const reset = hiddenReset(socket);
      if (reset !== undefined) this.#lose(reset);
    });
  }

  /** Node goes on to end a body that has no length as if it were whole, so the reader must hear of this first. */
  #lose(error: Error): void {
    if (this.#inflow === undefined) this.abort(error);
    else this.#inflow.interrupt(error);
  }

  #onClose(): void {
    this.#stopUpload();
    if (this.#inflow !== undefined || this.#failure !== undefined) return;
    this.abort(new ConnectionLost(`${this.describe()} got no response: the server switched protocols or hung up.`));
  }
}

function open({ url, method, headers, tls }: Plan, pool: Pool, fresh: boolean): ClientRequest {
  const secure = url.protocol === 'https:';
  const options: PooledOptions = {
    host: url.hostname.startsWith('[') ? url.hostname.slice(1, -1) : url.hostname,
    port: url.port,
    path: url.pathname + url.search,
    method,
    headers,
    agent: secure ? pool.secure : pool.plain,
    partition: fresh ? freshPartition() : secure ? partitionOf(tls) : '',
  };
  return secure ? https.request({ ...(tls as https.RequestOptions), ...options }) : http.request(options);
}
