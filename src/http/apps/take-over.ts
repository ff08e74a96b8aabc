// Answers a request in place of its route, which may still be running, and keeps that route from doing harm.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { getRunningLoop } from '../../core/loop/loop.js';
import { errorsOf } from '../../tasks/errors-of.js';
import { isCancellation } from '../../tasks/scope-tools.js';
import { HttpError } from '../message/errors.js';
import { answerFailure, isAboutTheConnection, taskNameOf } from '../server/failure.js';
import { clientHasLeft, hasEnded, isUpgraded } from '../server/versions.js';
import { isInnerTimeout } from './inner-timeouts.js';

type ErrorHandler = (
  error: unknown,
  request: IncomingMessage,
  response: ServerResponse,
  next: (error: unknown) => void,
) => void;

/** Express gives each request its app. */
type ExpressRequest = IncomingMessage & { app?: { use?(handler: ErrorHandler): unknown } };

const WRITERS = ['setHeader', 'setHeaders', 'appendHeader', 'removeHeader', 'writeHead', 'flushHeaders', 'end'];

/** What makes a response deaf. Node would throw at a second answer, which in a callback ends the process. */
const DEAF = {
  ...Object.fromEntries(
    WRITERS.map((name) => [
      name,
      function (this: unknown) {
        return this;
      },
    ]),
  ),
  write: () => false,
};

const takenOver = new WeakSet<ServerResponse>();
const guardedApps = new WeakSet<object>();

/** Sends `answer`, or breaks the connection if it is too late for that. What the route writes later is dropped. */
export function takeOver(response: ServerResponse, answer: HttpError): void {
  if (hasEnded(response) || takenOver.has(response)) return;
  takenOver.add(response);
  guardExpress(response.req);
  // An answer would land in the middle of the other protocol's messages.
  if (isUpgraded(response.req)) response.req.socket.destroy();
  if (clientHasLeft(response.req)) return;
  answerFailure(response, answer);
  const { statusCode } = response;
  Object.assign(response, DEAF);
  // An access log reads this later, when an error handler may have been at it.
  Object.defineProperty(response, 'statusCode', { get: () => statusCode, set() {}, configurable: true });
}

/** Gives the app of an Express request our error handler, behind all of its own. */
export function guardExpress({ app }: ExpressRequest): void {
  if (typeof app?.use !== 'function' || guardedApps.has(app)) return;
  guardedApps.add(app);
  app.use(lastErrorHandler);
}

/** Whether `error` only says that its request was given up, and so is not worth a line in a log. */
export function isAftermath(error: unknown): boolean {
  return errorsOf(error).every((one) => isCancellation(one) || isAboutTheConnection(one) || one instanceof HttpError);
}

/**
 * Express's own last handler would log each cancellation, and destroy a connection that by now serves another request.
 * It would also send the stack of a timeout to the client.
 */
const lastErrorHandler: ErrorHandler = (exception, request, response, next) => {
  if (!takenOver.has(response)) {
    if (!isInnerTimeout(exception)) return next(exception);
    takeOver(response, new HttpError(504));
  }
  if (!isAftermath(exception)) {
    getRunningLoop().callExceptionHandler({
      message: `Unhandled error in the handler of ${taskNameOf(request)}`,
      exception,
    });
  }
};
