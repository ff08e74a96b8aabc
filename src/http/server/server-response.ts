import { type ServerResponse as NodeResponse, type OutgoingHttpHeaders, validateHeaderValue } from 'node:http';
import { InvalidStateError } from '../../core/errors.js';
import { type Bytes, checkBytes } from '../../util/bytes.js';
import { show } from '../../util/check.js';
import { checkedHeaders, type HeadersLike, type HeaderValue } from '../message/headers.js';
import type { BodyWriter } from './body-writer.js';

/**
 * The response that `serve` gives a handler. It has the names of Node's own, but `write` and `end` can be awaited.
 * It is ended when its handler returns, if the handler has not done that.
 */
export class ServerResponse {
  readonly #raw: NodeResponse;
  readonly #writer: BodyWriter;

  /** @internal */
  constructor(writer: BodyWriter) {
    this.#raw = writer.raw;
    this.#writer = writer;
  }

  /** Node's own response, for `pipeline`, trailers or early hints. What is written there is not compressed. */
  get raw(): NodeResponse {
    this.#writer.watch();
    return this.#raw;
  }

  /** The status to send, from 200 to 999. The default is 200. */
  get statusCode(): number {
    return this.#raw.statusCode;
  }

  set statusCode(status: number) {
    this.#checkUnsent('statusCode');
    if (!Number.isInteger(status) || status < 200 || status > 999) {
      const Type = typeof status === 'number' ? RangeError : TypeError;
      throw new Type(`A response needs a status but got ${show(status)}. Pass a whole number from 200 to 999.`);
    }
    this.#raw.statusCode = status;
  }

  /** The phrase to send after the status, in place of the standard one. */
  get statusMessage(): string {
    return this.#raw.statusMessage ?? '';
  }

  set statusMessage(phrase: string) {
    this.#checkUnsent('statusMessage');
    validateHeaderValue('statusMessage', phrase);
    this.#raw.statusMessage = phrase;
  }

  /** Whether it is too late to change the status and headers. They leave with the first `write`, or with `end`. */
  get headersSent(): boolean {
    return this.#raw.headersSent;
  }

  /** Whether `end` was called. */
  get writableEnded(): boolean {
    return this.#writer.ended;
  }

  /** Sets a header. Throws for CR or LF, and for anything else that HTTP forbids. */
  setHeader(name: string, value: HeaderValue): this {
    this.#raw.setHeader(name, value);
    return this;
  }

  /** Adds another line for a header, such as a second cookie. */
  appendHeader(name: string, value: string | readonly string[]): this {
    this.#raw.appendHeader(name, value);
    return this;
  }

  /** The value set for a header, whose name may be in any case. */
  getHeader(name: string): HeaderValue | undefined {
    return this.#raw.getHeader(name);
  }

  /** A copy of the headers set so far, by lower-case name. */
  getHeaders(): OutgoingHttpHeaders {
    return this.#raw.getHeaders();
  }

  /** Whether a header is set. */
  hasHeader(name: string): boolean {
    return this.#raw.hasHeader(name);
  }

  /** Takes back a header. */
  removeHeader(name: string): void {
    this.#raw.removeHeader(name);
  }

  /** Sets the status and some headers. They are not sent yet, so an error can still replace them. */
  writeHead(status: number, headers?: HeadersLike | readonly string[]): this;
  writeHead(status: number, phrase: string | undefined, headers?: HeadersLike | readonly string[]): this;
  writeHead(status: number, second?: string | HeadersLike | readonly string[], third?: typeof second): this {
    const given = typeof second === 'string' ? third : (second ?? third);
    const headers = checkedHeaders('writeHead', isFlat(given) ? pairsOf(given) : (given as HeadersLike | undefined));
    this.statusCode = status;
    if (typeof second === 'string') this.statusMessage = second;
    for (const name in headers) this.#raw.setHeader(name, headers[name] as HeaderValue);
    return this;
  }

  /** Sends the status and headers now, for a stream whose first data may be long in coming. */
  flushHeaders(): void {
    this.#writer.flushHeaders();
  }

  /**
   * Sends a copy of `data`. Awaiting it is optional, and waits while the client is behind.
   * If that wait is cancelled, the data is still sent.
   * @throws {InvalidStateError} once the response has ended.
   */
  write(data: Bytes, encoding?: BufferEncoding): Promise<void> {
    return this.#writer.write(encode('write', data, encoding));
  }

  /**
   * Ends the response, after `data` if there is any, which is not copied. From here on, a client that leaves no longer
   * cancels the handler. Awaiting it is optional, and waits until the kernel has everything.
   * If that wait is cancelled, the response is still sent.
   */
  end(data?: Bytes | null, encoding?: BufferEncoding): Promise<void> {
    return this.#writer.end(data === undefined || data === null ? undefined : encode('end', data, encoding));
  }

  #checkUnsent(what: string): void {
    if (!this.#raw.headersSent) return;
    throw new InvalidStateError(`The ${what} of a response was set after it was sent. Set it before the first write.`);
  }
}

function encode(action: string, data: Bytes, encoding: BufferEncoding | undefined): Bytes {
  checkBytes(action, data);
  if (encoding === undefined) return data;
  if (!Buffer.isEncoding(encoding)) {
    throw new TypeError(`${action} needs an encoding but got ${show(encoding)}. In place of a callback, await it.`);
  }
  return typeof data === 'string' ? Buffer.from(data, encoding) : data;
}

/** Whether `headers` has the form of `rawHeaders`: a name, its value, the next name and so on. */
function isFlat(headers: unknown): headers is string[] {
  return Array.isArray(headers) && typeof headers[0] === 'string';
}

function pairsOf(flat: string[]): [string, string][] {
  return flat.flatMap((_, index) => (index % 2 === 0 ? [flat.slice(index, index + 2) as [string, string]] : []));
}
