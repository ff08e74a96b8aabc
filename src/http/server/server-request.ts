import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { InvalidStateError } from '../../core/errors.js';
import { StreamReader } from '../../streams/read/reader.js';
import { BodyReader } from '../message/body-reader.js';
import { ACCEPT_ENCODING, parseCodings } from '../message/codings.js';
import { HttpError } from '../message/errors.js';
import { Message } from '../message/message.js';

/** The request that `serve` gives a handler. Its body can be read until the handler ends. */
export class ServerRequest extends Message {
  /** The method, in capitals. */
  readonly method: string;
  /** The path and query as the client sent them, such as `/search?q=a%20b`. */
  readonly url: string;
  /** Node's own request. Do not read the body from it. */
  readonly raw: IncomingMessage;
  readonly #limit: number | undefined;
  #body: StreamReader | undefined;
  #bodyReader: BodyReader | undefined;

  /** @internal */
  constructor(raw: IncomingMessage, maxBodySize: number, limit: number | undefined) {
    super(raw, maxBodySize);
    this.method = raw.method as string;
    this.url = raw.url as string;
    this.raw = raw;
    this.#limit = limit;
    // Node throws away a body that nobody listens to once the response is sent, and the handler may read it later.
    const { headers } = raw;
    if (headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined) this.#receive();
  }

  /** The client's version of HTTP, such as "1.1". */
  get httpVersion(): string {
    return this.raw.httpVersion;
  }

  /** The connection, for `remoteAddress` or a TLS peer's certificate. */
  get socket(): Socket {
    return this.raw.socket;
  }

  /** The body, decompressed. A cancelled read consumes nothing. */
  get body(): StreamReader {
    if (this.#body === undefined) {
      this.#body = new StreamReader();
      this.#body.feedEof();
    }
    return this.#body;
  }

  /** @internal */
  get bodyReader(): BodyReader | undefined {
    return this.#bodyReader;
  }

  /** @internal */
  override peerError(status: number, cause: Error): Error {
    return new HttpError(status, cause.message, { cause });
  }

  /**
   * The connection has closed.
   * @internal
   */
  interrupt(): void {
    this.#bodyReader?.interrupt();
  }

  /**
   * The handler has ended. What is left of the body is read and dropped, so that the connection can be used again.
   * @internal
   */
  discard(): void {
    if (this.#bodyReader?.stopped !== false) return;
    this.#bodyReader.fail(
      new InvalidStateError("The request's body was dropped when its handler ended. Read it sooner."),
    );
  }

  #receive(): void {
    const encoding = this.headers['content-encoding'];
    const codings = parseCodings(encoding);
    this.#body = new StreamReader({ limit: this.#limit });
    if (codings === undefined) {
      const text = `The Content-Encoding ${encoding} is not supported. Use one of ${ACCEPT_ENCODING}.`;
      this.#body.setException(new HttpError(415, text, { headers: { 'accept-encoding': ACCEPT_ENCODING } }));
      return;
    }
    const corrupt = (cause: Error): Error =>
      new HttpError(400, `The body is not valid ${encoding}: ${cause.message}`, { cause });
    this.#bodyReader = new BodyReader(this.raw, codings, this.#body, corrupt);
  }
}
