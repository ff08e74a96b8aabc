import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { detached } from '../../core/scope/context.js';
import type { RootScope } from '../../core/scope/root.js';
import type { Scope } from '../../core/scope/scope.js';
import { type Source, Wait } from '../../core/wait/wait.js';
import { StreamReader } from '../../streams/read/reader.js';
import { ignore } from '../../transports/base/node.js';
import { hiddenReset } from '../../transports/byte-stream/node-streams.js';
import { BodyReader } from '../message/body-reader.js';
import { parseCodings } from '../message/codings.js';
import { ConnectionLost } from '../message/errors.js';
import { ConnectionPool, freshPartition, type Opening, type PooledOptions, partitionOf } from './pool.js';
import type { PreparedRequest } from './prepare.js';
import { closedEarly, HttpResponse } from './response.js';
import { ResponseGuard } from './response-guard.js';
import { Upload } from './upload.js';

/** One request and its response, on one connection. It directs the upload and the body's reader, which only report back. */
export class ClientExchange implements Source<HttpResponse, undefined> {
  readonly outside = true;
  readonly #prepared: PreparedRequest;
  readonly #outgoing: ClientRequest;
  readonly #opening: Opening = {};
  #wait: Wait<HttpResponse, undefined> | undefined;
  #upload: Upload | undefined;
  #bodyReader: BodyReader | undefined;
  #guard: ResponseGuard | undefined;
  /** Kept only until the caller has it, so that one which the caller drops can be collected. */
  #response: HttpResponse | undefined;
  #failure: { error: unknown } | undefined;

  /** Starts to connect. With `fresh`, no idle connection is used. */
  constructor(prepared: PreparedRequest, root: RootScope, fresh: boolean) {
    this.#prepared = prepared;
    this.#outgoing = detached(() => open(prepared, ConnectionPool.of(root), fresh, this.#opening), root)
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
    const { body } = this.#prepared;
    this.#wait = new Wait(scope, this, undefined);
    if (body === undefined || body instanceof Uint8Array) this.#outgoing.end(body);
    else this.#upload = new Upload(body, this.#outgoing, `body of ${this.describe()}`, (error) => this.#abort(error));
    return this.#wait.begin();
  }

  /** Waits until the source of a streamed body has cleaned up. */
  async uploadEnded(): Promise<void> {
    await this.#upload?.ended();
  }

  describe(): string {
    const { method, url } = this.#prepared;
    return `${method} ${url.origin}${url.pathname}`;
  }

  take({ scope }: Wait<HttpResponse, undefined>): HttpResponse {
    const response = this.#response;
    this.#wait = this.#response = undefined;
    if (response === undefined) throw this.#failure?.error;
    if (this.#bodyReader?.stopped === false) this.#guard = new ResponseGuard(scope, () => this.#abort(closedEarly()));
    scope.noteTransfer();
    return response;
  }

  abandon(): void {
    this.#abort(undefined);
  }

  /** Ends the exchange early. Whoever waits for the head or reads the body gets `error`. */
  #abort(error: unknown): void {
    if (this.#bodyReader !== undefined) {
      this.#bodyReader.fail(error);
    } else if (this.#failure === undefined) {
      this.#failure = { error };
      this.#wait?.wake();
      this.#release(false);
    }
  }

  /** Lets go of the connection, which is used again only if both messages went over it in full. */
  #release(received: boolean): void {
    const outgoing = this.#outgoing;
    this.#guard?.end();
    this.#upload?.stop();
    if (received && outgoing.writableFinished) return;
    if (outgoing.socket !== null) {
      outgoing.destroy();
      return;
    }
    // Node would put a socket that it has not yet handed over into the pool, still connecting.
    outgoing.once('socket', () => outgoing.destroy());
    this.#opening.socket?.on('error', ignore).destroy(new ConnectionLost('The request was given up.'));
  }

  #receive(incoming: IncomingMessage): void {
    const { url, decompress, maxBodySize } = this.#prepared;
    const encoding = incoming.headers['content-encoding'];
    const codings = (decompress && parseCodings(encoding)) || [];
    const reader = new StreamReader();
    this.#bodyReader = new BodyReader(incoming, codings, reader, (cause) => {
      const text = `The body of ${this.describe()} is not valid ${encoding}: ${cause.message}`;
      return Object.assign(new Error(text, { cause }), { code: Reflect.get(cause, 'code') });
    });
    this.#bodyReader.onStop = () => this.#release(incoming.complete);
    this.#response = new HttpResponse(incoming, url.href, reader, maxBodySize, this.#bodyReader);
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
    if (this.#bodyReader === undefined) this.#abort(error);
    else this.#bodyReader.interrupt(error);
  }

  #onClose(): void {
    this.#upload?.stop();
    if (this.#bodyReader !== undefined || this.#failure !== undefined) return;
    this.#abort(new ConnectionLost(`${this.describe()} got no response: the server switched protocols or hung up.`));
  }
}

function open(
  { url, method, headers, tls }: PreparedRequest,
  pool: ConnectionPool,
  fresh: boolean,
  opening: Opening,
): ClientRequest {
  const secure = url.protocol === 'https:';
  const options: PooledOptions = {
    host: url.hostname.startsWith('[') ? url.hostname.slice(1, -1) : url.hostname,
    port: url.port,
    path: url.pathname + url.search,
    method,
    headers,
    agent: secure ? pool.secure : pool.plain,
    opening,
    partition: fresh ? freshPartition() : secure ? partitionOf(tls) : '',
  };
  return secure ? https.request({ ...(tls as https.RequestOptions), ...options }) : http.request(options);
}
