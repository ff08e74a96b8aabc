import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { InvalidStateError } from '../../core/errors.js';
import { LimitOverrunError } from '../../streams/read/errors.js';
import type { StreamReader } from '../../streams/read/reader.js';
import { checkNoOptions } from '../../util/options.js';
import { BodyCollector } from './body-collector.js';
import type { BodyReader } from './body-reader.js';
import { checkTextOptions, decodeText, type TextOptions } from './text.js';

/** @internal */
export const MAX_BODY_SIZE = 64 * 1024 * 1024;

/** What a client's response and a server's request share: headers, and a body to read in pieces or whole. */
export abstract class Message {
  readonly #message: IncomingMessage;
  readonly #maxBodySize: number;
  #collector: BodyCollector | undefined;
  #reading = false;

  /** @internal */
  constructor(message: IncomingMessage, maxBodySize: number) {
    this.#message = message;
    this.#maxBodySize = maxBodySize;
  }

  /** The headers by lower-case name, as `node:http` gives them. */
  get headers(): IncomingHttpHeaders {
    return this.#message.headers;
  }

  /** The body, decompressed. The peer is slowed to the pace of the reads, so `maxBodySize` does not apply. */
  abstract get body(): StreamReader;

  /**
   * What feeds the body, if anything does.
   * @internal
   */
  abstract get bodyReader(): BodyReader | undefined;

  /**
   * Reads what is left of the body. Later calls give the same bytes.
   * If cancelled, a response's connection is closed, while a request keeps what was read for the next call.
   * @throws {LimitOverrunError} beyond `maxBodySize`. In a server, that is an `HttpError` with status 413.
   */
  bytes(): Promise<Buffer>;
  async bytes(options?: unknown): Promise<Buffer> {
    checkNoOptions('bytes', options, 'message.bytes()');
    if (this.#reading) throw new InvalidStateError('The body is already being read. Await one call before the next.');
    const { body, bodyReader } = this;
    this.#collector ??= new BodyCollector(this.#maxBodySize);
    const collector = this.#collector;
    this.#reading = true;
    bodyReader?.divert(collector);
    try {
      const announced = collector.size + (bodyReader?.announced() ?? 0);
      if (announced > collector.limit) throw this.#tooLarge(announced);
      await body.readBuffer.perform(collector);
      if (collector.size > collector.limit) throw this.#tooLarge(collector.size);
      return collector.whole();
    } catch (error) {
      this.giveUp(error);
      throw error;
    } finally {
      this.#reading = false;
      bodyReader?.divert(undefined);
    }
  }

  /**
   * {@link bytes}, decoded by the byte-order mark, or else the charset of `Content-Type`, or else as UTF-8.
   * In a server, an unknown charset is an `HttpError` with status 415, and invalid bytes one with 400.
   */
  async text(options: TextOptions = {}): Promise<string> {
    checkTextOptions('text', options);
    return this.#decode(await this.bytes(), options);
  }

  /**
   * {@link text}, parsed. Nothing checks that the value is a `T`.
   * @throws {SyntaxError} if it is not JSON. In a server, that is an `HttpError` with status 400.
   */
  async json<T = unknown>(options: TextOptions = {}): Promise<T> {
    checkTextOptions('json', options);
    const text = this.#decode(await this.bytes(), options);
    try {
      return JSON.parse(text);
    } catch (cause) {
      throw this.peerError(400, new SyntaxError(`The body is not JSON: ${(cause as Error).message}`, { cause }));
    }
  }

  /**
   * The error to throw for a fault of the peer's, which a server would answer with `status`.
   * @internal
   */
  peerError(_status: number, error: Error): Error {
    return error;
  }

  /**
   * Reading the whole body has failed or was cancelled.
   * @internal
   */
  giveUp(_error: unknown): void {}

  #decode(bytes: Buffer, options: TextOptions): string {
    try {
      return decodeText(bytes, this.headers['content-type'], options);
    } catch (error) {
      throw this.peerError(error instanceof RangeError ? 415 : 400, error as Error);
    }
  }

  #tooLarge(size: number): Error {
    const text = `The body is larger than the limit of ${this.#maxBodySize} bytes, which maxBodySize sets.`;
    return this.peerError(413, new LimitOverrunError(text, size));
  }
}
