import { STATUS_CODES } from 'node:http';
import { nameError } from '../../core/errors.js';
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

/** Thrown by a handler to answer with a status from 400 to 599. The message is the response's body, as plain text. */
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

  static {
    nameError(HttpError, 'HttpError');
  }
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
