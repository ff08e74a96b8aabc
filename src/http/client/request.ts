import { currentScope } from '../../core/scope/context.js';
import { rootOf } from '../../core/scope/root.js';
import { stop } from '../../core/wait/wait.js';
import { RedirectError } from '../message/errors.js';
import { Call } from './call.js';
import { isRedirect, type Plan, planRedirect, planRequest, type RequestOptions } from './prepare.js';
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
  let plan = planRequest(url, options);
  for (let redirects = 0; ; redirects++) {
    const response = await send(plan, false);
    if (!isRedirect(response.status) || plan.maxRedirects === 0) return response;
    const { location } = response.headers;
    if (location === undefined) return response;
    response.close();
    if (redirects === plan.maxRedirects) {
      throw new RedirectError(
        `request was redirected more than ${redirects} times, last by ${plan.url}. Unless that is a loop, raise maxRedirects.`,
      );
    }
    plan = planRedirect(plan, response.status, location);
  }
}

async function send(plan: Plan, fresh: boolean): Promise<HttpResponse> {
  const scope = currentScope();
  if (scope.pending() !== undefined) return stop(scope);
  const call = new Call(plan, rootOf(scope), fresh);
  try {
    return await call.send(scope);
  } catch (error) {
    const repeatable = IDEMPOTENT.has(plan.method) && (plan.body === undefined || plan.body instanceof Uint8Array);
    if (repeatable && call.isStale(error)) return send(plan, true);
    await call.unwound();
    throw error;
  }
}
