import { STATUS_CODES } from 'node:http';
import { nameError } from '../../core/errors.js';
import { errorsOf, GROUP_PROPERTIES } from '../../tasks/errors-of.js';
import { checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { checkedHeaders, type HeadersLike } from './headers.js';

/** The options of an {@link HttpError}. */
export interface HttpErrorOptions extends ErrorOptions {
  /** Sent with the response, such as `{ 'retry-after': '5' }`. Those that frame or encode a body are left out. */
  headers?: HeadersLike | undefined;
}

/** The error has a body of its own, so these would be wrong, as when a proxy passes on all that it was sent. */
const ABOUT_THE_BODY = ['content-encoding', 'content-length', 'trailer', 'transfer-encoding'];

/** What NestJS, Koa and Hono look for in an error, in that order. Express and Fastify read `status` and `headers`. */
const FOR_FRAMEWORKS: Record<string, (error: HttpError) => unknown> = {
  statusCode: ({ status }) => status,
  expose: () => true,
  getResponse:
    ({ status, message, headers }) =>
    () => {
      const lines = Object.entries(headers).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
      return new Response(message, { status, headers: lines });
    },
};

/**
 * Thrown by a handler to answer with a status from 400 to 599. The message is the response's body, as plain text.
 * A task group that fails only with these answers as the first of them does.
 */
export class HttpError extends Error {
  /** The response's status. */
  readonly status: number;
  /** The response's extra headers, by lower-case name. */
  readonly headers: Record<string, string | string[]>;

  /** Makes the error. The default message is the status's standard phrase, such as "Not Found". */
  constructor(status: number, message?: string, options: HttpErrorOptions = {}) {
    if (!Number.isInteger(status) || status < 400 || status > 599) {
      const Type = typeof status === 'number' ? RangeError : TypeError;
      throw new Type(`new HttpError needs a status but got ${show(status)}. Pass a whole number from 400 to 599.`);
    }
    if (message !== undefined && typeof message !== 'string') {
      throw new TypeError(`new HttpError needs a message but got ${show(message)}. Pass text, or undefined.`);
    }
    checkOptions('new HttpError', options, '{ cause: error }');
    checkOptionNames('new HttpError', options, ['cause', 'headers']);
    super(message ?? phraseOf(status), options);
    this.status = status;
    this.headers = checkedHeaders('new HttpError', options.headers);
    for (const name of ABOUT_THE_BODY) delete this.headers[name];
  }

  /**
   * Frameworks read the status of a group's error as they do that of any other.
   * @internal
   */
  [GROUP_PROPERTIES](): PropertyDescriptorMap {
    return { ...statusFieldsOf(this), message: { value: this.message } };
  }

  static {
    nameError(HttpError, 'HttpError');
    for (const [name, read] of Object.entries(FOR_FRAMEWORKS)) {
      Object.defineProperty(HttpError.prototype, name, {
        get() {
          return read(this);
        },
        set(value) {
          Object.defineProperty(this, name, { value, writable: true, enumerable: true, configurable: true });
        },
      });
    }
  }
}

/**
 * The properties with which any error is answered as `error` is.
 * @internal
 */
export function statusFieldsOf(error: HttpError): PropertyDescriptorMap {
  const field = (name: string): PropertyDescriptor => ({
    value: Reflect.get(error, name),
    writable: true,
    configurable: true,
  });
  return Object.fromEntries(['status', 'headers', ...Object.keys(FOR_FRAMEWORKS)].map((name) => [name, field(name)]));
}

/**
 * The `HttpError` that `error` stands for: itself, or the first in a group that holds no other kind of error.
 * @internal
 */
export function httpErrorIn(error: unknown): HttpError | undefined {
  const leaves = errorsOf(error);
  return leaves.every((leaf) => leaf instanceof HttpError) ? leaves[0] : undefined;
}

/** A request was redirected more often than its `maxRedirects`, or to a place where it cannot follow. */
export class RedirectError extends Error {
  static {
    nameError(RedirectError, 'RedirectError');
  }
}

export function phraseOf(status: number): string {
  return STATUS_CODES[status] ?? 'Error';
}

/** A connection closed too early. To users it is a plain error, with the code that Node gives the same event. */
export class ConnectionLost extends Error {
  readonly code = 'ECONNRESET';
}
