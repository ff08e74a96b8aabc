// How each framework hands a request to its task, and is told when that is given up. Only the parts that we use are typed.
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { captureContext } from '../../core/scope/context.js';
import { isCancellation } from '../../tasks/scope-tools.js';
import { HttpError, statusFieldsOf } from '../message/errors.js';
import { isAboutTheConnection } from '../server/failure.js';
import { isInnerTimeout, withoutDetails, withStatus } from './inner-timeouts.js';
import { type RequestSettings, RequestTask } from './request-task.js';
import { guardExpress, isAftermath, takeOver } from './take-over.js';
import { serveWebRequest, type WebContext } from './web-request.js';

export interface FastifyReply {
  readonly raw: ServerResponse;
  log: { error(...args: unknown[]): void };
  getHeaders(): OutgoingHttpHeaders;
  hijack(): unknown;
  send(payload?: unknown): unknown;
}

export interface KoaContext {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
}

export interface HonoContext extends WebContext {
  /** It has these under `@hono/node-server`, but not under `app.request`. */
  readonly env?: { readonly incoming?: IncomingMessage; readonly outgoing?: ServerResponse };
}

export interface NestContext {
  getType(): string;
  switchToHttp(): { getResponse(): ServerResponse | FastifyReply };
}

interface Observer {
  next(value: unknown): void;
  error(error: unknown): void;
  complete(): void;
}

export interface Observable {
  subscribe(observer: Observer): unknown;
}

/** For Express and Fastify, whose `next` gives nothing to wait for. The answer to a cancellation is ours to send. */
export function passOn(
  reply: ServerResponse | FastifyReply,
  proceed: () => void,
  settings: RequestSettings,
  onGiveUp?: () => void,
): void {
  const response = 'hijack' in reply ? reply.raw : reply;
  const giveUp = (answer: HttpError): void => {
    if ('hijack' in reply) leaveFastify(reply);
    takeOver(response, answer);
    onGiveUp?.();
  };
  if ('hijack' in reply) hideTimeouts(reply);
  else guardExpress(response.req);
  new RequestTask({ request: response.req, response, proceed, giveUp }, settings);
}

/** Fastify passes an error to `send` once to reach the app's error handler, and again to write it to the client. */
function hideTimeouts(reply: FastifyReply): void {
  const { send } = reply;
  let handled = false;
  reply.send = function (payload) {
    if (!isInnerTimeout(payload)) return send.call(this, payload);
    const error = handled ? withoutDetails(payload) : withStatus(payload);
    handled = true;
    return send.call(this, error);
  };
}

function leaveFastify(reply: FastifyReply): void {
  const { raw, log } = reply;
  reply.hijack();
  // Fastify holds headers back, such as those without which a browser may not read the answer.
  for (const [name, value] of Object.entries(raw.headersSent ? {} : reply.getHeaders())) {
    if (value !== undefined) raw.setHeader(name, value);
  }
  // It would log the route's cancellation as an error.
  reply.log = Object.assign(Object.create(log), {
    error: (...args: unknown[]) => isAftermath(Object(args[0]).err) || log.error(...args),
  });
}

/** For Koa. A cancellation is thrown to the middleware around as an `HttpError`, and the framework answers it. */
export function awaitNext(
  { req, res }: KoaContext,
  next: () => Promise<unknown>,
  settings: RequestSettings,
  onGiveUp?: (answer: HttpError) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let returned = false;
    const proceed = (): void =>
      void next()
        .finally(() => {
          returned = true;
        })
        .then(
          () => resolve(),
          (error) => reject(withStatus(error)),
        );
    const giveUp = (answer: HttpError): void => {
      onGiveUp?.(answer);
      if (returned || res.headersSent) takeOver(res, answer);
      reject(answer);
    };
    new RequestTask({ request: req, response: res, proceed, giveUp }, settings);
  });
}

/** As for Koa, but Hono also gives the route's own error to `onError`, whose default logs all that has no status. */
export async function awaitHonoNext(
  context: HonoContext,
  next: () => Promise<unknown>,
  settings: RequestSettings,
): Promise<void> {
  const { incoming: req, outgoing: res } = context.env ?? {};
  let answer: HttpError | undefined;
  const onGiveUp = (given: HttpError): void => {
    answer = given;
  };
  giveStatusToErrors(context, () => answer);
  if (req !== undefined && res !== undefined) return await awaitNext({ req, res }, next, settings, onGiveUp);
  await serveWebRequest(context, next, settings, onGiveUp);
}

/** Hono puts each error in `context.error` before it calls `onError`. */
function giveStatusToErrors(context: HonoContext, answerIfGivenUp: () => HttpError | undefined): void {
  // A second middleware on the same route must not undo the first.
  const setEarlier = Object.getOwnPropertyDescriptor(context, 'error')?.set;
  let latest: unknown;
  const set = (error: Error): void => {
    setEarlier?.(error);
    latest = error;
    const aftermath = isCancellation(error) || isAboutTheConnection(error);
    const answer = aftermath ? answerIfGivenUp() : isInnerTimeout(error) ? new HttpError(504) : undefined;
    if (answer !== undefined && Object.isExtensible(error)) Object.defineProperties(error, statusFieldsOf(answer));
  };
  Object.defineProperty(context, 'error', { get: () => latest, set, configurable: true });
}

/** For NestJS, on either platform. A request that is given up ends with no value, since Nest would log an error. */
export function intercept(
  context: NestContext,
  next: { handle(): Observable },
  settings: RequestSettings,
): Promise<Observable> {
  if (context.getType() !== 'http') return Promise.resolve(next.handle());
  return new Promise((resolve) => {
    let givenUp = false;
    const proceed = (): void => resolve(endingQuietly(next.handle(), (error) => givenUp && isAftermath(error)));
    passOn(context.switchToHttp().getResponse(), proceed, settings, () => {
      givenUp = true;
    });
  });
}

function endingQuietly(source: Observable, isQuiet: (error: unknown) => boolean): Observable {
  // This is the app's own copy of RxJS.
  const Observable = source.constructor as new (subscribe: (observer: Observer) => unknown) => Observable;
  // Nest subscribes from outside the request. That would pass for another caller who needs the route's work.
  const context = captureContext();
  const subscribe = (observer: Observer): unknown => context.runInAsyncScope(() => source.subscribe(observer));
  return new Observable((observer) =>
    subscribe({
      next: (value) => observer.next(value),
      complete: () => observer.complete(),
      error(error) {
        if (!isQuiet(error)) return observer.error(withoutDetails(error));
        observer.next(undefined);
        observer.complete();
      },
    }),
  );
}
