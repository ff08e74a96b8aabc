import { currentScope } from '../../core/scope/context.js';
import { rootOf } from '../../core/scope/root.js';
import { stop } from '../../core/wait/wait.js';
import { RedirectError } from '../message/errors.js';
import { ClientExchange } from './exchange.js';
import { isRedirect, type PreparedRequest, prepareRedirect, prepareRequest, type RequestOptions } from './prepare.js';
import type { HttpResponse } from './response.js';

/** The methods that do no harm if they arrive twice. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

/**
 * Sends an HTTP request, follows redirects, and gives the response as soon as its headers have arrived.
 * It has no time limit of its own: wrap it in `timeout`.
 *
 * If cancelled, the connection is closed, and the server may or may not have acted. The connection is also closed if
 * the caller's task or `timeout` ends by cancellation later, while the body is still arriving.
 * @throws {RedirectError} after more than `maxRedirects` redirects.
 */
export async function request(url: string | URL, options: RequestOptions = {}): Promise<HttpResponse> {
  let prepared = prepareRequest(url, options);
  for (let redirects = 0; ; redirects++) {
    const response = await send(prepared, false);
    if (!isRedirect(response.status) || prepared.maxRedirects === 0) return response;
    const { location } = response.headers;
    if (location === undefined) return response;
    response.close();
    if (redirects === prepared.maxRedirects) {
      throw new RedirectError(
        `request was redirected more than ${redirects} times, last by ${prepared.url}. Unless that is a loop, raise maxRedirects.`,
      );
    }
    prepared = prepareRedirect(prepared, response.status, location);
  }
}

async function send(prepared: PreparedRequest, fresh: boolean): Promise<HttpResponse> {
  const scope = currentScope();
  if (scope.pending() !== undefined) return stop(scope);
  const exchange = new ClientExchange(prepared, rootOf(scope), fresh);
  try {
    return await exchange.send(scope);
  } catch (error) {
    const repeatable =
      IDEMPOTENT.has(prepared.method) && (prepared.body === undefined || prepared.body instanceof Uint8Array);
    if (repeatable && exchange.isStale(error)) return send(prepared, true);
    await exchange.uploadEnded();
    throw error;
  }
}
