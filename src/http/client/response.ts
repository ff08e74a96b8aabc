import type { IncomingMessage } from 'node:http';
import { CancelledError, InvalidStateError } from '../../core/errors.js';
import type { StreamReader } from '../../streams/read/reader.js';
import type { BodyReader } from '../message/body-reader.js';
import { Message } from '../message/message.js';

/** What `request` gives: a status and headers, with a body that may still be arriving. Read the body, or close it. */
export class HttpResponse extends Message implements Disposable, AsyncDisposable {
  /** The status, such as 200. No status makes `request` throw. */
  readonly status: number;
  /** The phrase that came with the status, such as "OK". */
  readonly statusText: string;
  /** The URL that answered, after any redirects, without credentials or fragment. */
  readonly url: string;
  readonly #body: StreamReader;
  readonly #bodyReader: BodyReader;

  /** @internal */
  constructor(message: IncomingMessage, url: string, body: StreamReader, maxBodySize: number, bodyReader: BodyReader) {
    super(message, maxBodySize);
    this.status = message.statusCode as number;
    this.statusText = message.statusMessage as string;
    this.url = url;
    this.#body = body;
    this.#bodyReader = bodyReader;
  }

  /** Whether the status is from 200 to 299. */
  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** The body, decompressed. A cancelled read consumes nothing, and leaves the connection open. */
  get body(): StreamReader {
    return this.#body;
  }

  /** Gives up whatever of the body is yet to arrive, and frees the connection. */
  close(): void {
    this.giveUp(undefined);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
  }

  /** @internal */
  get bodyReader(): BodyReader {
    return this.#bodyReader;
  }

  /** @internal */
  override giveUp(error: unknown): void {
    if (this.#bodyReader.stopped) return;
    this.#bodyReader.fail(error === undefined || error instanceof CancelledError ? closedEarly() : error);
  }
}

/** @internal */
export function closedEarly(): Error {
  return new InvalidStateError(
    'The response was closed, or its reader cancelled, before the body had arrived. Make the request again.',
  );
}
